import type { FloatColumn, IntColumn } from "./column.js";

/** A binary min-heap of slots. Each slot's place is kept in a column, so any of them can be removed. */
export class SlotHeap {
  private readonly slots: number[] = [];

  constructor(
    private readonly rank: FloatColumn,
    private readonly position: IntColumn,
  ) {}

  /** 0 when empty. */
  get first(): number {
    return this.slots.length === 0 ? 0 : this.slots[0];
  }

  add(slot: number): void {
    this.slots.push(slot);
    this.settle(slot, this.slots.length - 1);
  }

  remove(slot: number): void {
    const last = this.slots[this.slots.length - 1];
    // Unlike pop(), setting the length gives memory back.
    this.slots.length--;
    if (last !== slot) this.settle(last, this.position.get(slot));
  }

  private settle(slot: number, from: number): void {
    const { slots, rank } = this;
    const own = rank.get(slot);
    let at = from;
    while (at > 0 && rank.get(slots[(at - 1) >>> 1]) > own) at = this.pull((at - 1) >>> 1, at);
    for (let child = 2 * at + 1; child < slots.length; child = 2 * at + 1) {
      if (child + 1 < slots.length && rank.get(slots[child + 1]) < rank.get(slots[child])) child++;
      if (rank.get(slots[child]) >= own) break;
      at = this.pull(child, at);
    }
    slots[at] = slot;
    this.position.set(slot, at);
  }

  private pull(from: number, to: number): number {
    this.slots[to] = this.slots[from];
    this.position.set(this.slots[to], to);
    return from;
  }
}
