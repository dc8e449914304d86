import type { Bucket } from "./bucket.js";
import type { Flow } from "./flow.js";
import type { Gate } from "./gate.js";
import { type Heap, HeapNode } from "./heap.js";
import { Line } from "./line.js";
import type { Slots } from "./slots.js";

export const NO_BUCKETS: readonly Bucket[] = [];

/**
 * The messages of one fairness key that share their throttle keys and priority, and so wait for the same things. A lane
 * with pending messages is in exactly one heap: its flow's ready lanes, a bucket's gate, or its queue's deferred lanes.
 */
export class Lane {
  id = 0;
  // Set while the lane is empty.
  throttleKeys: readonly string[] = [];
  priority = 0;
  /** In any state. The lane is freed at zero. */
  depth = 0;
  readonly line: Line;
  readonly node = new HeapNode<Lane>(this);

  // Progress of the first message towards its tokens: see route.ts.
  route = NO_BUCKETS;
  stop = 0;
  /** Has had its turn at every bucket, and so goes before those who have not. */
  senior = false;
  /** Times it came for a token that it had been offered and found it gone. */
  misses = 0;
  waited = false;
  /** Where it waits, or the gate that offered it a token which its queue could not use yet. */
  gate: Gate | undefined = undefined;

  constructor(
    private readonly slots: Slots,
    readonly flow: Flow,
  ) {
    this.line = new Line(slots);
  }

  /** Higher priority first, then the older first message. */
  enter(heap: Heap<Lane>): void {
    heap.put(this.node, 0 - this.priority, this.slots.sequence.get(this.line.first));
  }

  matches(throttleKeys: readonly string[], priority: number): boolean {
    const own = this.throttleKeys;
    if (priority !== this.priority || throttleKeys.length !== own.length) return false;
    for (let i = 0; i < own.length; i++) if (own[i] !== throttleKeys[i]) return false;
    return true;
  }
}

/** The same for the same set of keys, in any order. */
export function laneName(throttleKeys: readonly string[], priority: number): string {
  let name = String(priority);
  for (const key of throttleKeys.length > 1 ? throttleKeys.toSorted() : throttleKeys)
    name += `:${key.length}:${key}`;
  return name;
}
