import { FloatColumn, IntColumn } from "../scheduler/column.js";
import type { Flow } from "../scheduler/flow.js";
import { type Slots, State } from "../scheduler/slots.js";
import type { Entry } from "../store/segment.js";
import type { Failure } from "../store/store.js";
import { plural } from "../text/plural.js";
import type { Core } from "./core.js";
import { RETRY_AFTER_MS } from "./journal.js";
import type { Queue } from "./queue.js";
import { SlotTimer } from "./slot-timer.js";

/** The changeable part of a message. Times are monotonic, or 0. */
export interface Revision {
  queue: Queue;
  attempts: number;
  /** Deliveries that ended in an expiry or a disconnect. */
  lost: number;
  dueAtMs: number;
  expiresAtMs: number;
  /** Undefined keeps the last failure, and null clears it. */
  failure: Failure | null | undefined;
}

/**
 * A message's life in memory. Every change of course goes through the held state: `hold` takes a waiting message out of
 * play, a commit decides, and then `place` or `remove` follows.
 */
export class Messages {
  readonly size: IntColumn;
  /** Unix ms. */
  readonly enqueuedAtMs: FloatColumn;
  readonly attempts: IntColumn;
  readonly lost: IntColumn;
  /** 1 when the store may hold an error text, which memory does not. */
  readonly failed: IntColumn;
  /** 1 for an entry that is `unrouted`. */
  readonly unrouted: IntColumn;
  readonly delays: SlotTimer;
  readonly expiries: SlotTimer;
  /** Sessions that once held the message, for telling a late settlement that has no token. */
  readonly formerHolders = new Map<number, number[]>();
  private readonly slots: Slots;

  constructor(private readonly core: Core) {
    const { slots } = core.scheduler;
    this.slots = slots;
    this.size = slots.with(new IntColumn());
    this.enqueuedAtMs = slots.with(new FloatColumn());
    this.attempts = slots.with(new IntColumn());
    this.lost = slots.with(new IntColumn());
    this.failed = slots.with(new IntColumn());
    this.unrouted = slots.with(new IntColumn());
    this.delays = new SlotTimer(slots, core.pacer, (slot) => {
      this.hold(slot);
      this.place(slot);
    });
    this.expiries = new SlotTimer(slots, core.pacer, (slot) => this.expire(slot));
  }

  queueOf(slot: number): Queue {
    return this.slots.lane(slot).flow.queue.outlet as Queue;
  }

  /** Pending or delayed: neither leased nor held. */
  isWaiting(slot: number): boolean {
    const state = this.slots.state(slot);
    return state === State.Pending || state === State.Aside || state === State.Delayed;
  }

  /** How long a message had been pending by now. */
  waitMs(slot: number): number {
    const { nowMs, wallMs } = this.core.pacer;
    const dueAtMs = this.delays.atMs.get(slot);
    return Math.max(0, dueAtMs === 0 ? wallMs - this.enqueuedAtMs.get(slot) : nowMs - dueAtMs);
  }

  /** The oldest of a key's pending messages, or 0. In an ordered queue, it looks no further than the second in line. */
  oldestPending(flow: Flow): number {
    const { sequence } = this.slots;
    let oldest = flow.followers?.first ?? 0;
    if (this.slots.state(oldest) !== State.Pending) oldest = 0;
    for (const { line } of flow.lanes) {
      if (line.first !== 0 && (oldest === 0 || sequence.get(line.first) < sequence.get(oldest)))
        oldest = line.first;
    }
    return oldest;
  }

  /** The age of the oldest pending message of these keys. */
  oldestPendingMs(flows: Iterable<Flow>): number {
    const { wallMs } = this.core.pacer;
    let earliestMs = wallMs;
    for (const flow of flows) {
      const slot = this.oldestPending(flow);
      if (slot !== 0) earliestMs = Math.min(earliestMs, this.enqueuedAtMs.get(slot));
    }
    return wallMs - earliestMs;
  }

  /** Returns a held slot. */
  add(queue: Queue, entry: Entry, sequence: number, size: number, enqueuedAtMs: number): number {
    const { pacer } = this.core;
    const slot = this.slots.allocate(sequence);
    this.size.set(slot, size);
    this.enqueuedAtMs.set(slot, enqueuedAtMs);
    this.attempts.set(slot, 0);
    this.lost.set(slot, 0);
    this.failed.set(slot, 0);
    this.unrouted.set(slot, entry.unrouted ? 1 : 0);
    this.delays.atMs.set(slot, pacer.toMonotonic(entry.dueAtMs));
    this.expiries.atMs.set(slot, pacer.toMonotonic(entry.expiresAtMs));
    this.slots.extraCost.set(slot, entry.cost - 1);
    queue.fair.attach(slot, entry.fairnessKey, entry.throttleKeys, entry.priority);
    return slot;
  }

  /** Puts a held message wherever it now belongs. */
  place(slot: number): void {
    const { flow } = this.slots.lane(slot);
    const queue = flow.queue.outlet as Queue;
    const lost = this.lost.get(slot);
    const dueAtMs = this.delays.atMs.get(slot);
    if (queue.deleted) this.discard(slot);
    else if (dueAtMs !== 0 && dueAtMs > this.core.pacer.nowMs) {
      this.slots.setState(slot, State.Delayed);
      flow.delayed++;
      queue.delayed++;
      this.delays.start(slot);
      this.expiries.start(slot);
    } else if (lost >= queue.settings.maxLostDeliveries && queue.deadLetters) {
      this.deadLetter(
        slot,
        `lost ${plural(lost, "delivery", "deliveries")}: its lease expired or its consumer disconnected each time`,
      );
    } else {
      queue.fair.release(slot);
      this.expiries.start(slot);
    }
  }

  /** From waiting to held. */
  hold(slot: number): void {
    const { flow } = this.slots.lane(slot);
    this.expiries.stop(slot);
    if (this.slots.state(slot) !== State.Delayed) {
      flow.queue.withhold(slot);
      return;
    }
    this.delays.stop(slot);
    this.slots.setState(slot, State.Held);
    flow.delayed--;
    (flow.queue.outlet as Queue).delayed--;
  }

  /** Frees a held message that the store no longer has, or never had. */
  remove(slot: number): void {
    this.detach(slot);
    if (this.formerHolders.size > 0) this.formerHolders.delete(slot);
    this.slots.free(slot);
  }

  /** Frees a held message now, and removes it from the store soon. */
  discard(slot: number): void {
    this.core.journal.forget(this.slots.sequence.get(slot));
    this.remove(slot);
  }

  revisionOf(slot: number): Revision {
    return {
      queue: this.queueOf(slot),
      attempts: this.attempts.get(slot),
      lost: this.lost.get(slot),
      dueAtMs: 0,
      expiresAtMs: this.expiries.atMs.get(slot),
      failure: undefined,
    };
  }

  /** A message starts afresh in another queue, under that queue's TTL. */
  revisionFor(queue: Queue, attempts: number, failure: Failure | null): Revision {
    const { ttlMs } = queue.settings;
    return {
      queue,
      attempts,
      lost: 0,
      dueAtMs: 0,
      expiresAtMs: ttlMs && this.core.pacer.nowMs + ttlMs,
      failure,
    };
  }

  stage(slot: number, { queue, attempts, lost, dueAtMs, expiresAtMs, failure }: Revision): void {
    const { journal, pacer } = this.core;
    journal.changes.states.push({
      sequence: this.slots.sequence.get(slot),
      queueId: queue.id,
      attempts,
      lost,
      dueAtMs: pacer.toWall(dueAtMs),
      expiresAtMs: pacer.toWall(expiresAtMs),
      failure,
    });
  }

  /** For a held message, which it then places. */
  apply(slot: number, revision: Revision): void {
    const { flow, throttleKeys, priority } = this.slots.lane(slot);
    const { fair } = revision.queue;
    if (fair !== flow.queue) {
      const { key, messageWeight } = flow;
      this.detach(slot);
      const joined = fair.attach(slot, key, throttleKeys, priority);
      if (joined.depth === 1) fair.setWeight(joined, messageWeight);
    }
    this.attempts.set(slot, revision.attempts);
    this.lost.set(slot, revision.lost);
    this.delays.atMs.set(slot, revision.dueAtMs || this.core.pacer.nowMs);
    this.expiries.atMs.set(slot, revision.expiresAtMs);
    if (revision.failure !== undefined) this.failed.set(slot, revision.failure ? 1 : 0);
    this.place(slot);
  }

  /** Keeps a held message out of the way for a moment after a fault. Only memory knows. */
  postpone(slot: number): void {
    const { nowMs } = this.core.pacer;
    const expiresAtMs = this.expiries.atMs.get(slot);
    this.delays.atMs.set(slot, nowMs + RETRY_AFTER_MS);
    if (expiresAtMs !== 0 && expiresAtMs <= nowMs) this.expiries.atMs.set(slot, nowMs + RETRY_AFTER_MS);
    this.place(slot);
  }

  private detach(slot: number): void {
    const { flow } = this.slots.lane(slot);
    flow.queue.detach(slot);
    (flow.queue.outlet as Queue).waitingRoom.roomFreed(flow.key);
  }

  private expire(slot: number): void {
    const queue = this.queueOf(slot);
    const count = (): void => void queue.counters.expired++;
    this.hold(slot);
    if (queue.deadLetters && queue.settings.onExpiry === "dead-letter" && !queue.deleted) {
      this.deadLetter(slot, "expired: its TTL ran out", count);
      return;
    }
    count();
    this.discard(slot);
  }

  private deadLetter(slot: number, error: string, onMoved?: () => void): void {
    const queue = this.queueOf(slot);
    const failure = { error, atMs: this.core.pacer.wallMs };
    const revision = this.revisionFor(queue.deadLetters as Queue, this.attempts.get(slot), failure);
    this.stage(slot, revision);
    this.core.journal.stage((failed) => {
      if (failed) return this.postpone(slot);
      queue.counters.deadLettered++;
      onMoved?.();
      this.apply(slot, revision);
    });
  }
}
