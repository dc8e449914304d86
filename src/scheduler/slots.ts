import { type Column, FloatColumn, IntColumn, PAGE_BITS, PAGE_SLOTS } from "./column.js";
import type { Lane } from "./lane.js";
import { Registry } from "./registry.js";
import { SequenceIndex } from "./sequence-index.js";

export const State = {
  Free: 0,
  /** Waits for a commit to decide what becomes of it. */
  Held: 1,
  Pending: 2,
  /** Pending, but no stream may take it yet. */
  Aside: 3,
  Delayed: 4,
  Leased: 5,
} as const;
export type State = (typeof State)[keyof typeof State];

const STATE_BITS = 3;
const STATE_MASK = (1 << STATE_BITS) - 1;

/**
 * Every message in the broker, as a row of numbers outside the JavaScript heap. A message is known by its slot; slot 0
 * is never used and means "none".
 */
export class Slots {
  /** Unique for ever, and rising with the time of arrival. */
  readonly sequence = new FloatColumn();
  /** Links for whichever Line holds the slot. `next` also chains the free slots of a page, and names a leased one's lease. */
  readonly next = new IntColumn();
  readonly previous = new IntColumn();
  /** Cost minus one, so that the usual cost takes no memory. */
  readonly extraCost = new IntColumn();
  count = 0;

  private readonly laneAndState = new IntColumn();
  private readonly chain = new IntColumn();
  private readonly index = new SequenceIndex(this.sequence, this.chain);
  private readonly columns: Column[] = [
    this.sequence,
    this.next,
    this.previous,
    this.extraCost,
    this.laneAndState,
    this.chain,
  ];
  private readonly lanes = new Registry<Lane>();

  // Per page: slots in use, slots ever handed out, and the head of the free chain. Page 0 starts with slot 0 taken.
  private readonly used = [1];
  private readonly issued = [1];
  private readonly freed = [0];
  private firstWithRoom = 0;
  private sparePage = 0;

  /** One past the highest slot that may be in use. */
  get end(): number {
    return this.used.length * PAGE_SLOTS;
  }

  /** Adds a column whose pages are given back with the table's. Its owner sets or clears it for each new message. */
  with<C extends Column>(column: C): C {
    this.columns.push(column);
    return column;
  }

  allocate(sequence: number): number {
    // Filling the lowest page first lets the high ones empty after a backlog.
    while (this.used[this.firstWithRoom] === PAGE_SLOTS) this.firstWithRoom++;
    const page = this.firstWithRoom;
    if (page === this.used.length) this.resetPage(page);
    let slot = this.freed[page];
    if (slot === 0) slot = page * PAGE_SLOTS + this.issued[page]++;
    else this.freed[page] = this.next.get(slot);
    this.used[page]++;
    this.count++;
    this.sequence.set(slot, sequence);
    this.laneAndState.set(slot, State.Held);
    this.index.add(slot);
    return slot;
  }

  free(slot: number): void {
    const page = slot >>> PAGE_BITS;
    this.index.remove(slot);
    this.laneAndState.set(slot, State.Free);
    this.extraCost.set(slot, 0);
    this.next.set(slot, this.freed[page]);
    this.freed[page] = slot;
    this.count--;
    if (page < this.firstWithRoom) this.firstWithRoom = page;
    if (--this.used[page] > 0 || page === this.sparePage) return;
    // One empty page is kept, so that a backlog that hovers at a page's edge does not allocate each time.
    if (this.used[this.sparePage] === 0) {
      for (const column of this.columns) column.dropPage(this.sparePage);
      this.resetPage(this.sparePage);
    }
    this.sparePage = page;
  }

  /** 0 when there is none. */
  find(sequence: number): number {
    return this.index.find(sequence);
  }

  state(slot: number): State {
    return (this.laneAndState.get(slot) & STATE_MASK) as State;
  }

  setState(slot: number, state: State): void {
    this.laneAndState.set(slot, (this.laneAndState.get(slot) & ~STATE_MASK) | state);
  }

  lane(slot: number): Lane {
    return this.lanes.get(this.laneAndState.get(slot) >>> STATE_BITS);
  }

  setLane(slot: number, lane: Lane): void {
    this.laneAndState.set(slot, (lane.id << STATE_BITS) | this.state(slot));
  }

  register(lane: Lane): void {
    lane.id = this.lanes.add(lane);
  }

  unregister(lane: Lane): void {
    this.lanes.delete(lane.id);
  }

  private resetPage(page: number): void {
    this.used[page] = 0;
    this.issued[page] = 0;
    this.freed[page] = 0;
  }
}
