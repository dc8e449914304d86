import { type FloatColumn, IntColumn, PAGE_BITS, PAGE_SLOTS } from "./column.js";

/** Sequence numbers come in runs of up to 32. Neighbours hash to neighbours, which keeps a long load in the CPU cache. */
function hash(sequence: number): number {
  const low = sequence >>> 0;
  const spread = Math.imul(low >>> 5, 37) + (low & 31);
  return spread + (spread >>> 9) + (spread >>> 18);
}

/**
 * Finds a slot by its sequence number in about six bytes a message. Linear hashing grows and shrinks one chain at a
 * time, so no insert ever pauses to rebuild the table.
 */
export class SequenceIndex {
  private readonly heads = new IntColumn();
  private count = 0;
  /** Chains in use are 0 to `base + split - 1`; those below `split` already use the next bit of the hash. */
  private base = PAGE_SLOTS;
  private split = 0;

  constructor(
    private readonly sequence: FloatColumn,
    private readonly chain: IntColumn,
  ) {}

  /** 0 when there is none. */
  find(sequence: number): number {
    let slot = this.heads.get(this.chainOf(sequence));
    while (slot !== 0 && this.sequence.get(slot) !== sequence) slot = this.chain.get(slot);
    return slot;
  }

  add(slot: number): void {
    this.link(slot);
    if (++this.count <= 2 * (this.base + this.split)) return;
    const chain = this.split++;
    if (this.split === this.base) {
      this.base *= 2;
      this.split = 0;
    }
    this.rehash(chain);
  }

  remove(slot: number): void {
    const chain = this.chainOf(this.sequence.get(slot));
    let before = this.heads.get(chain);
    if (before === slot) this.heads.set(chain, this.chain.get(slot));
    else {
      while (this.chain.get(before) !== slot) before = this.chain.get(before);
      this.chain.set(before, this.chain.get(slot));
    }
    this.count--;
    while (this.base + this.split > Math.max(PAGE_SLOTS, this.count)) this.mergeLast();
  }

  private mergeLast(): void {
    if (this.split === 0) {
      this.base /= 2;
      this.split = this.base;
    }
    const last = this.base + --this.split;
    this.rehash(last);
    if (last % PAGE_SLOTS === 0) this.heads.dropPage(last >>> PAGE_BITS);
  }

  private chainOf(sequence: number): number {
    const bits = hash(sequence);
    const chain = bits & (this.base - 1);
    return chain < this.split ? bits & (this.base * 2 - 1) : chain;
  }

  private link(slot: number): void {
    const chain = this.chainOf(this.sequence.get(slot));
    this.chain.set(slot, this.heads.get(chain));
    this.heads.set(chain, slot);
  }

  private rehash(chain: number): void {
    let slot = this.heads.get(chain);
    this.heads.set(chain, 0);
    while (slot !== 0) {
      const next = this.chain.get(slot);
      this.link(slot);
      slot = next;
    }
  }
}
