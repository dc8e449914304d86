import { SlotHeap } from "./slot-heap.js";
import type { Slots } from "./slots.js";

const IN_HEAP = -1;

/**
 * Messages, oldest first. New ones join a linked list at either end in constant time; the few that come back to the
 * middle (retries, redrives) go to a heap beside it.
 */
export class Line {
  private head = 0;
  private tail = 0;
  private strays: SlotHeap | undefined = undefined;

  constructor(private readonly slots: Slots) {}

  /** 0 when empty. */
  get first(): number {
    const stray = this.strays === undefined ? 0 : this.strays.first;
    if (stray === 0 || this.head === 0) return this.head || stray;
    return this.slots.sequence.get(stray) < this.slots.sequence.get(this.head) ? stray : this.head;
  }

  /** A guess at what follows a message, which leaves out those that came back. 0 for none. */
  after(slot: number): number {
    return this.slots.previous.get(slot) === IN_HEAP ? 0 : this.slots.next.get(slot);
  }

  add(slot: number): void {
    const { sequence, next, previous } = this.slots;
    const own = sequence.get(slot);
    if (this.tail === 0 || own > sequence.get(this.tail)) {
      this.join(this.tail, slot);
      this.join(slot, 0);
    } else if (own < sequence.get(this.head)) {
      this.join(slot, this.head);
      this.join(0, slot);
    } else {
      previous.set(slot, IN_HEAP);
      this.strays ??= new SlotHeap(sequence, next);
      this.strays.add(slot);
    }
  }

  remove(slot: number): void {
    const before = this.slots.previous.get(slot);
    if (before === IN_HEAP) this.strays?.remove(slot);
    else this.join(before, this.slots.next.get(slot));
  }

  private join(before: number, after: number): void {
    if (before === 0) this.head = after;
    else this.slots.next.set(before, after);
    if (after === 0) this.tail = before;
    else this.slots.previous.set(after, before);
  }
}
