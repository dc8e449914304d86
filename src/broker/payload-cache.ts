import { Chain, Link } from "../scheduler/chain.js";
import { asBuffer, indexOf, recordAt, segmentOf } from "../store/segment.js";
import type { Segment } from "../store/store.js";

/** What the objects around one cached segment take. */
const OVERHEAD_BYTES = 500;

/** The segments of one commit share a buffer, so they are counted and dropped together. */
class Block {
  readonly link = new Link<Block>(this);
  readonly records: Buffer[] = [];
  bytes = 0;
  live = 0;

  constructor(readonly firstId: number) {}
}

/** The records of the latest commits, so that a broker that keeps up never reads the disk. */
export class PayloadCache {
  private readonly blocks = new Map<number, Block>();
  private readonly oldestFirst = new Chain<Block>();
  private bytes = 0;

  constructor(private readonly limitBytes: number) {}

  /** The segments' ids are consecutive. */
  add(segments: readonly Segment[]): void {
    if (segments.length === 0) return;
    const block = new Block(segments[0].id);
    for (const { id, count, records } of segments) {
      block.records.push(asBuffer(records));
      block.bytes += records.length + OVERHEAD_BYTES;
      block.live += count;
      this.blocks.set(id, block);
    }
    this.oldestFirst.push(block.link);
    this.bytes += block.bytes;
    while (this.bytes > this.limitBytes) this.drop(this.oldestFirst.first as Block);
  }

  get(sequence: number): Buffer | undefined {
    const id = segmentOf(sequence);
    const block = this.blocks.get(id);
    return block && recordAt(block.records[id - block.firstId], indexOf(sequence));
  }

  /** The message is gone. */
  release(sequence: number): void {
    const block = this.blocks.get(segmentOf(sequence));
    if (block !== undefined && --block.live === 0) this.drop(block);
  }

  private drop(block: Block): void {
    block.link.leave();
    this.bytes -= block.bytes;
    for (let i = 0; i < block.records.length; i++) this.blocks.delete(block.firstId + i);
  }
}
