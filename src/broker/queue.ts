import { Chain } from "../scheduler/chain.js";
import { FairQueue, type Outlet, type Policy } from "../scheduler/fair-queue.js";
import type { QueueCounters } from "../wire/proto.generated.js";
import { Activity } from "./activity.js";
import type { StoredQueue } from "./catalog.js";
import type { Core } from "./core.js";
import { type DedupeOwner, DedupeWindow } from "./dedupe-window.js";
import { DEAD_LETTER_SUFFIX } from "./names.js";
import type { QueueHooks } from "./queue-hooks.js";
import { type QueueSettings, resolveSettings } from "./queue-settings.js";
import type { Stream } from "./stream.js";
import { WaitingRoom } from "./waiting-room.js";

/** Turns the scheduler's choices into leases. */
export interface Courier {
  /** When false, the queue is woken once that changes. */
  hasRoom(queue: Queue): boolean;
  isSuspect(slot: number): boolean;
  deliver(queue: Queue, slot: number, charge: number, nowMs: number): void;
}

export class Queue implements Outlet, DedupeOwner {
  readonly fair: FairQueue;
  readonly dedupe: DedupeWindow;
  readonly waitingRoom: WaitingRoom;
  readonly activity: Activity;
  readonly counters: QueueCounters = {
    enqueued: 0,
    delivered: 0,
    acked: 0,
    nacked: 0,
    lost: 0,
    released: 0,
    expired: 0,
    deadLettered: 0,
    redriven: 0,
    dropped: 0,
    purged: 0,
    refused: 0,
    deduplicated: 0,
    throttled: 0,
    hookErrors: 0,
  };
  settings: QueueSettings;
  keyHeader: Buffer | undefined;
  delayed = 0;
  deleted = false;
  /** Every queue has one or the other: its dead letters, or the queue whose dead letters it holds. */
  deadLetters: Queue | undefined = undefined;
  source: Queue | undefined = undefined;

  /** Each is called after a change of settings, a pause, a resume or the deletion. */
  readonly watchers = new Set<() => void>();
  readonly streams = new Set<Stream>();
  /** Streams with room, taken in turn. */
  readonly ready = new Chain<Stream>();
  /** How many of those hold no suspect. */
  readyForSuspects = 0;

  /** Room kept for dead letters whose redrive is being committed. */
  private reserved = 0;
  private readonly reservedByKey = new Map<string, number>();

  constructor(
    private readonly core: Core,
    private readonly courier: Courier,
    readonly name: string,
    public stored: StoredQueue,
    public hooks: QueueHooks,
  ) {
    this.settings = resolveSettings(stored.settings, core.settings.quantum);
    this.fair = new FairQueue(core.scheduler, this.policy(), this);
    this.dedupe = new DedupeWindow(core, this);
    this.waitingRoom = new WaitingRoom(core.pacer, this);
    this.activity = new Activity(core.pacer);
    this.update(stored, hooks);
  }

  get id(): number {
    return this.stored.id;
  }

  get dedupeWindowMs(): number {
    return this.settings.dedupeWindowMs;
  }

  update(stored: StoredQueue, hooks: QueueHooks): void {
    this.stored = stored;
    this.hooks = hooks;
    this.settings = resolveSettings(stored.settings, this.core.settings.quantum);
    this.keyHeader = this.settings.keyHeader === "" ? undefined : Buffer.from(this.settings.keyHeader);
    const policy = this.policy();
    if (JSON.stringify(policy) !== JSON.stringify(this.fair.policy)) this.fair.setPolicy(policy);
    this.fair.wake();
    this.dedupe.planExpiry();
    this.waitingRoom.limitsChanged();
    for (const watcher of this.watchers) watcher();
  }

  /** 0 is no limit. */
  maxDepthOf(key: string): number {
    const { overrides } = this.fair;
    return (overrides.size > 0 && overrides.get(key)?.maxDepth) || this.settings.maxDepthPerKey;
  }

  /** Which limit one more message of this key would pass, given changes to the depths that are not yet made. */
  fullFor(key: string, extraForKey = 0, extraForQueue = 0): "key" | "queue" | undefined {
    const keyLimit = this.maxDepthOf(key);
    if (keyLimit > 0) {
      const taken = (this.fair.flows.get(key)?.depth ?? 0) + (this.reservedByKey.get(key) ?? 0);
      if (taken + extraForKey >= keyLimit) return "key";
    }
    const { maxDepth } = this.settings;
    return maxDepth > 0 && this.fair.depth + this.reserved + extraForQueue >= maxDepth ? "queue" : undefined;
  }

  reserve(key: string, change: 1 | -1): void {
    const count = (this.reservedByKey.get(key) ?? 0) + change;
    if (count === 0) this.reservedByKey.delete(key);
    else this.reservedByKey.set(key, count);
    this.reserved += change;
    if (change < 0) this.waitingRoom.roomFreed(key);
  }

  hasRoom(): boolean {
    return this.ready.head !== undefined && !this.stored.paused && this.courier.hasRoom(this);
  }

  hasConsumers(): boolean {
    return this.streams.size > 0 && !this.stored.paused;
  }

  accepts(slot: number): boolean {
    return this.readyForSuspects > 0 || !this.courier.isSuspect(slot);
  }

  deliver(slot: number, charge: number, throttled: boolean, nowMs: number): void {
    if (throttled) this.counters.throttled++;
    this.courier.deliver(this, slot, charge, nowMs);
  }

  private policy(): Policy {
    const { quantum, charge, maxInFlightPerKey, ordered, priorityScope } = this.settings;
    return {
      quantum,
      chargeTime: charge === "time",
      maxInFlightPerKey,
      ordered,
      strictPriority: priorityScope === "queue",
      throttled: !this.name.endsWith(DEAD_LETTER_SUFFIX),
    };
  }
}
