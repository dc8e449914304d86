/**
 * The stored form of messages, the same in every store. A segment packs up to 32 messages of one commit, because a row
 * costs more than its bytes. Message i of segment s has the sequence number 32 s + i.
 *
 *     entries = enqueued_at:u64, then for each message
 *               flags:u8 size:u32 fairness_key:str, then a value for each flag that is set, in the order of `Has`.
 *               The top bit of size is `unrouted`
 *     records = for each message, length:u32 and its record; the length is 0 once a removed one is compacted away
 */
import { Reader } from "../wire/reader.js";
import { Writer } from "../wire/writer.js";
import type { Segment } from "./store.js";

const UNROUTED_BIT = 2 ** 31;

export const SEGMENT_MESSAGES = 32;
/** Fits one 16 KiB page, so reading one message reads one page, and one old message pins no more than that. */
const SEGMENT_BYTES = 16_300;

const Has = {
  QUEUE: 1,
  WEIGHT: 2,
  THROTTLES: 4,
  PRIORITY: 8,
  COST: 16,
  DUE: 32,
  EXPIRY: 64,
  CIPHER: 128,
} as const;

/** What the scheduler needs of a message. Times are Unix ms, or 0. */
export interface Entry {
  queueId: number;
  fairnessKey: string;
  weight: number;
  throttleKeys: readonly string[];
  priority: number;
  cost: number;
  dueAtMs: number;
  expiresAtMs: number;
  /** Which key encrypted the record; 0 for plaintext. */
  cipherKeyId: number;
  /** A dead letter that never passed its queue's hook. */
  unrouted?: boolean;
}

export interface LoadedEntry extends Entry {
  sequence: number;
  size: number;
  enqueuedAtMs: number;
}

export const NO_THROTTLE_KEYS: readonly string[] = Object.freeze([]);

export function segmentOf(sequence: number): number {
  return Math.floor(sequence / SEGMENT_MESSAGES);
}

export function indexOf(sequence: number): number {
  return sequence & (SEGMENT_MESSAGES - 1);
}

/** Live masks are signed 32-bit integers, as JavaScript's bit operators give them. */
export function allLive(count: number): number {
  return (-1 >>> (SEGMENT_MESSAGES - count)) | 0;
}

export function liveCount(live: number): number {
  let count = 0;
  for (let bits = live; bits !== 0; bits &= bits - 1) count++;
  return count;
}

/** The mask of the given messages in each of their segments. */
export function masksBySegment(sequences: readonly number[]): Map<number, number> {
  const masks = new Map<number, number>();
  for (const sequence of sequences) {
    const id = segmentOf(sequence);
    masks.set(id, (masks.get(id) ?? 0) | (1 << indexOf(sequence)));
  }
  return masks;
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A view of one record. Undefined once it has been compacted away. */
export function recordAt(records: Buffer, index: number, start = 0): Buffer | undefined {
  let at = start;
  for (let skip = index; skip > 0; skip--) at += 4 + records.readUInt32BE(at);
  const length = records.readUInt32BE(at);
  return length === 0 ? undefined : records.subarray(at + 4, at + 4 + length);
}

export function compactRecords(records: Buffer, live: number): Buffer {
  const reader = new Reader(records);
  const writer = new Writer();
  for (let index = 0; reader.remaining > 0; index++) {
    const record = reader.bytes(reader.u32());
    const kept = live & (1 << index) ? record : record.subarray(0, 0);
    writer.u32(kept.length);
    writer.bytes(kept);
  }
  return writer.take();
}

/** Calls `visit` for each live message. */
export function readEntries(
  id: number,
  live: number,
  bytes: Uint8Array,
  visit: (entry: LoadedEntry) => void,
): void {
  const reader = new Reader(asBuffer(bytes));
  const enqueuedAtMs = reader.u64();
  let queueId = 0;
  for (let index = 0; reader.remaining > 0; index++) {
    const flags = reader.u8();
    const size = reader.u32();
    const fairnessKey = reader.name();
    if (flags & Has.QUEUE) queueId = reader.u32();
    const entry: LoadedEntry = {
      sequence: id * SEGMENT_MESSAGES + index,
      size: size % UNROUTED_BIT,
      unrouted: size >= UNROUTED_BIT,
      enqueuedAtMs,
      fairnessKey,
      queueId,
      weight: flags & Has.WEIGHT ? reader.u32() : 1,
      throttleKeys: flags & Has.THROTTLES ? reader.list(() => reader.str()) : NO_THROTTLE_KEYS,
      priority: flags & Has.PRIORITY ? reader.u8() : 0,
      cost: flags & Has.COST ? reader.u32() : 1,
      dueAtMs: flags & Has.DUE ? reader.u64() : 0,
      expiresAtMs: flags & Has.EXPIRY ? reader.u64() : 0,
      cipherKeyId: flags & Has.CIPHER ? reader.u32() : 0,
    };
    if (live & (1 << index)) visit(entry);
  }
}

/** Where records are packed. Each `reserve` is followed by a `filled` with the part of it that was used. */
export interface RecordSpace {
  reserve(bytes: number): Buffer;
  filled(id: number, records: Buffer): void;
}

const NEW_BUFFERS: RecordSpace = { reserve: (bytes) => Buffer.allocUnsafeSlow(bytes), filled: () => {} };

interface OpenSegment {
  id: number;
  count: number;
  entriesAt: number;
  records: Buffer;
  recordBytes: number;
  /** Of its last entry: the queue is written only when it changes. */
  queueId: number;
}

/** Packs the messages of the next commit. */
export class SegmentPacker {
  private readonly entries = new Writer();
  private segments: OpenSegment[] = [];
  private last: OpenSegment | undefined = undefined;

  constructor(
    public nextId: number,
    private readonly space: RecordSpace = NEW_BUFFERS,
  ) {}

  /** Returns the message's sequence number. `size` is the record's length before any encryption. */
  add(entry: Entry, record: Uint8Array, size: number, wallMs: number): number {
    const bytes = 4 + record.length;
    let segment = this.last;
    if (
      segment === undefined ||
      segment.count === SEGMENT_MESSAGES ||
      segment.recordBytes + bytes > SEGMENT_BYTES
    ) {
      segment = this.open(bytes, wallMs);
    }
    segment.records.writeUInt32BE(record.length, segment.recordBytes);
    segment.records.set(record, segment.recordBytes + 4);
    segment.recordBytes += bytes;
    writeEntry(this.entries, entry, size, entry.queueId !== segment.queueId);
    segment.queueId = entry.queueId;
    return segment.id * SEGMENT_MESSAGES + segment.count++;
  }

  take(): Segment[] {
    const { segments } = this;
    if (segments.length === 0) return [];
    this.closeLast();
    const entries = this.entries.take();
    this.segments = [];
    return segments.map(({ id, count, entriesAt, records }, i) => ({
      id,
      count,
      entries: entries.subarray(entriesAt, segments.at(i + 1)?.entriesAt),
      records,
    }));
  }

  private open(firstBytes: number, wallMs: number): OpenSegment {
    this.closeLast();
    const records = this.space.reserve(Math.max(SEGMENT_BYTES, firstBytes));
    this.last = {
      id: this.nextId++,
      count: 0,
      entriesAt: this.entries.length,
      records,
      recordBytes: 0,
      queueId: -1,
    };
    this.segments.push(this.last);
    this.entries.u64(wallMs);
    return this.last;
  }

  private closeLast(): void {
    const { last } = this;
    if (last === undefined) return;
    last.records = last.records.subarray(0, last.recordBytes);
    this.space.filled(last.id, last.records);
    this.last = undefined;
  }
}

function writeEntry(writer: Writer, entry: Entry, size: number, withQueue: boolean): void {
  const flags =
    (withQueue ? Has.QUEUE : 0) |
    (entry.weight !== 1 ? Has.WEIGHT : 0) |
    (entry.throttleKeys.length > 0 ? Has.THROTTLES : 0) |
    (entry.priority !== 0 ? Has.PRIORITY : 0) |
    (entry.cost !== 1 ? Has.COST : 0) |
    (entry.dueAtMs !== 0 ? Has.DUE : 0) |
    (entry.expiresAtMs !== 0 ? Has.EXPIRY : 0) |
    (entry.cipherKeyId !== 0 ? Has.CIPHER : 0);
  writer.u8(flags);
  writer.u32(entry.unrouted ? size + UNROUTED_BIT : size);
  writer.str(entry.fairnessKey);
  if (flags & Has.QUEUE) writer.u32(entry.queueId);
  if (flags & Has.WEIGHT) writer.u32(entry.weight);
  if (flags & Has.THROTTLES) writer.list(entry.throttleKeys, writeKey);
  if (flags & Has.PRIORITY) writer.u8(entry.priority);
  if (flags & Has.COST) writer.u32(entry.cost);
  if (flags & Has.DUE) writer.u64(entry.dueAtMs);
  if (flags & Has.EXPIRY) writer.u64(entry.expiresAtMs);
  if (flags & Has.CIPHER) writer.u32(entry.cipherKeyId);
}

function writeKey(writer: Writer, key: string): void {
  writer.str(key);
}
