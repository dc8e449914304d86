import { indexOf, type RecordSpace, recordAt, segmentOf } from "../store/segment.js";

/** The index has a place for each this many bytes; segments smaller than that leave the cache sooner. */
const BYTES_PER_PLACE = 1024;

/**
 * The records of recent segments, in one ring of bytes where the newest overwrites the oldest. New messages are packed
 * straight into it, so a broker that keeps up never reads the disk, and makes no copy or garbage for the cache.
 */
export class PayloadCache implements RecordSpace {
  private readonly ring: Buffer;
  /** Two numbers for each place: a segment's id and its position. */
  private readonly index: Float64Array;
  private readonly places: number;
  // Positions count every byte since the start, so they only rise. The ring holds a position at its remainder.
  private head = 0;
  private reservedEnd = 0;
  /** From here on, the store may still need the bytes. */
  private unwritten = 0;

  constructor(limitBytes: number) {
    this.ring = Buffer.allocUnsafeSlow(limitBytes);
    this.places = 1 + Math.floor(limitBytes / BYTES_PER_PLACE);
    this.index = new Float64Array(2 * this.places);
  }

  /** Pass it to `written` once all that has been packed so far has been committed, or has failed. */
  get position(): number {
    return this.head;
  }

  written(position: number): void {
    this.unwritten = position;
  }

  reserve(bytes: number): Buffer {
    const capacity = this.ring.length;
    const at = this.head % capacity;
    const start = at + bytes <= capacity ? this.head : this.head + capacity - at;
    if (bytes > capacity || start + bytes - this.unwritten > capacity) return Buffer.allocUnsafeSlow(bytes);
    this.head = start;
    this.reservedEnd = Math.max(this.reservedEnd, start + bytes);
    return this.ring.subarray(start % capacity, (start % capacity) + bytes);
  }

  filled(id: number, records: Buffer): void {
    if (records.buffer !== this.ring.buffer) return;
    const place = 2 * (id % this.places);
    this.index[place] = id;
    this.index[place + 1] = this.head;
    // The store copies whole words when a segment starts on one.
    this.head += Math.ceil(records.length / 8) * 8;
  }

  /** A view that the next message to be staged may overwrite. */
  get(sequence: number): Buffer | undefined {
    const { index, ring } = this;
    const id = segmentOf(sequence);
    const place = 2 * (id % this.places);
    const start = index[place + 1];
    if (index[place] !== id || start < this.reservedEnd - ring.length) return undefined;
    return recordAt(ring, indexOf(sequence), start % ring.length);
  }
}
