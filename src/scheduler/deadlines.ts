import { Heap, type HeapNode } from "./heap.js";

export interface Alarm {
  ring(nowMs: number): void;
}

/** Everything that must happen at a monotonic time. To cancel an alarm, let its node leave. */
export class Deadlines {
  private readonly heap = new Heap<Alarm>();
  private order = 0;

  /** Infinity when nothing is due. */
  get nextAtMs(): number {
    return this.heap.top === undefined ? Number.POSITIVE_INFINITY : this.heap.top.rank;
  }

  set(node: HeapNode<Alarm>, atMs: number): void {
    // The counter wraps so that it stays a small integer; it only breaks ties.
    this.order = (this.order + 1) & 0x3fffffff;
    this.heap.put(node, atMs, this.order);
  }

  /** For alarms that check again when they ring: only ever moves the time closer. */
  setNoLaterThan(node: HeapNode<Alarm>, atMs: number): void {
    if (node.heap === undefined || atMs < node.rank) this.set(node, atMs);
  }

  /** Rings the earliest alarm if it is due. */
  ringOne(nowMs: number): boolean {
    const { top } = this.heap;
    if (top === undefined || top.rank > nowMs) return false;
    top.leave();
    top.owner.ring(nowMs);
    return true;
  }
}
