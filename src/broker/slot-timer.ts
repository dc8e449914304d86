import { FloatColumn, IntColumn } from "../scheduler/column.js";
import { SlotHeap } from "../scheduler/slot-heap.js";
import type { Slots } from "../scheduler/slots.js";
import type { Pacer, Timer } from "./pacer.js";

/** A time for any number of messages, at a few bytes each, behind a single alarm. */
export class SlotTimer {
  /** Monotonic; 0 is none. Change it only while the slot is not started. */
  readonly atMs: FloatColumn;
  private readonly heap: SlotHeap;
  private readonly timer: Timer;

  /** `onDue` must `stop` the slot. */
  constructor(slots: Slots, pacer: Pacer, onDue: (slot: number) => void) {
    this.atMs = slots.with(new FloatColumn());
    this.heap = new SlotHeap(this.atMs, slots.with(new IntColumn()));
    this.timer = pacer.timer((nowMs) => {
      const slot = this.heap.first;
      if (slot !== 0 && this.atMs.get(slot) <= nowMs) onDue(slot);
      if (this.heap.first !== 0) this.timer.setNoLaterThan(this.atMs.get(this.heap.first));
    });
  }

  start(slot: number): void {
    const atMs = this.atMs.get(slot);
    if (atMs === 0) return;
    this.heap.add(slot);
    this.timer.setNoLaterThan(atMs);
  }

  stop(slot: number): void {
    if (this.atMs.get(slot) !== 0) this.heap.remove(slot);
  }
}
