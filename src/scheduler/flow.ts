import { Link } from "./chain.js";
import type { FairQueue } from "./fair-queue.js";
import { Heap, type HeapNode } from "./heap.js";
import { Lane, laneName } from "./lane.js";
import type { Line } from "./line.js";
import type { Ring } from "./ring.js";
import type { Slots } from "./slots.js";

/** What an operator set for one fairness key. Zero and false mean "as the queue says". */
export interface KeyOverride {
  weight: number;
  maxInFlight: number;
  maxDepth: number;
  paused: boolean;
}

export const NO_OVERRIDE: KeyOverride = Object.freeze({
  weight: 0,
  maxInFlight: 0,
  maxDepth: 0,
  paused: false,
});

/** One fairness key of one queue. It exists only while it has messages. */
export class Flow {
  /** Of its newest message. */
  messageWeight = 1;
  depth = 0;
  pending = 0;
  inFlight = 0;
  delayed = 0;
  /** Lanes whose first message has not been found short of a token. */
  readonly ready = new Heap<Lane>();

  // See flow-table.ts.
  hash = 0;
  nextInTable: Flow | undefined = undefined;
  readonly listing = new Link<Flow>(this);

  // Deficit Round Robin: see ring.ts.
  deficit = 0;
  /** The round up to which `deficit` has been credited. */
  round = 0;
  /** It left the ring only because it had all the messages in flight that it may. */
  capped = false;
  ring: Ring | undefined = undefined;
  readonly link = new Link<Flow>(this);
  sleep: HeapNode<Flow> | undefined = undefined;

  // Charging by time: see pricing.ts.
  estimateMs = 0;
  startedSumMs = 0;

  // In an ordered queue only `front` may be delivered, and the rest wait in `followers`.
  front = 0;
  followers: Line | undefined = undefined;

  // Most keys have one lane, and do without the map.
  private recent: Lane | undefined = undefined;
  private spare: Lane | undefined = undefined;
  private named: Map<string, Lane> | undefined = undefined;

  constructor(
    public queue: FairQueue,
    public key: string,
    public ordered: boolean,
    public override: KeyOverride,
  ) {}

  /** Makes an empty flow as good as a new one. */
  renew(queue: FairQueue, key: string, ordered: boolean, override: KeyOverride): this {
    this.queue = queue;
    this.key = key;
    this.ordered = ordered;
    this.override = override;
    this.messageWeight = 1;
    this.capped = false;
    this.deficit = this.round = this.estimateMs = 0;
    this.ring = this.named = undefined;
    return this;
  }

  get weight(): number {
    return this.override.weight || this.messageWeight;
  }

  /** 0 is no limit. */
  get maxInFlight(): number {
    return this.override.maxInFlight || this.queue.policy.maxInFlightPerKey;
  }

  get blocked(): boolean {
    const limit = this.maxInFlight;
    return this.override.paused || (limit > 0 && this.inFlight >= limit);
  }

  get lanes(): Iterable<Lane> {
    return this.named?.values() ?? (this.recent ? [this.recent] : []);
  }

  laneFor(slots: Slots, throttleKeys: readonly string[], priority: number): Lane {
    const { recent } = this;
    if (recent?.matches(throttleKeys, priority)) return recent;
    const keys = throttleKeys.length > 1 ? [...new Set(throttleKeys)] : throttleKeys;
    if (recent) this.named ??= new Map([[laneName(recent.throttleKeys, recent.priority), recent]]);
    const name = this.named ? laneName(keys, priority) : "";
    let lane = this.named?.get(name);
    if (!lane) {
      lane = this.spare ?? new Lane(slots, this);
      this.spare = undefined;
      lane.throttleKeys = keys;
      lane.priority = priority;
      slots.register(lane);
      this.named?.set(name, lane);
    }
    this.recent = lane;
    return lane;
  }

  dropLane(slots: Slots, lane: Lane): void {
    slots.unregister(lane);
    this.named?.delete(laneName(lane.throttleKeys, lane.priority));
    this.spare = lane;
    if (this.recent === lane) this.recent = undefined;
  }
}
