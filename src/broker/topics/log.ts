import { asBuffer } from "../../store/segment.js";
import type { Chunk } from "../../store/store.js";
import type { LogRecord } from "../../wire/commands.js";
import { overLimit, Refusal } from "../../wire/errors.js";
import { ENVELOPE_BYTES } from "../../wire/limits.js";
import { Reader } from "../../wire/reader.js";
import { readRecord } from "../../wire/record.js";
import { catalogEntry, type LogHead } from "../catalog.js";
import type { Core } from "../core.js";
import type { RecentChunks } from "./recent-chunks.js";

const CHUNK_BYTES = 64 * 1024;
const CHUNK_RECORDS = 1024;

export const EMPTY_HEAD: LogHead = { next: 0, bytes: 0, atMs: 0 };

export function recordMissing(offset: number): Refusal {
  return new Refusal("STORAGE", `storage error: record ${offset} is missing`);
}

/** For a record that was published under a larger max_frame_size. */
export function unfitRecord({ settings }: Core, { offset, record }: LogRecord): Refusal | undefined {
  const needed = record.length + ENVELOPE_BYTES;
  if (needed <= settings.maxFrameBytes) return undefined;
  return overLimit(
    `the frame size that record ${offset} needs`,
    needed,
    settings.maxFrameBytes,
    "max_frame_size",
  );
}

/** One topic's records. They are packed into chunks, and memory knows only where the log ends. */
export class Log {
  /** Including what is staged. */
  private staged: LogHead;
  private open: Buffer[] = [];
  private openBytes = 0;
  /** Of the batch being staged; undefined until its first record. */
  private chunks: Chunk[] | undefined = undefined;

  constructor(
    private readonly core: Core,
    private readonly recent: RecentChunks,
    private readonly topicId: number,
    private readonly encrypted: boolean,
    /** What has been committed. */
    public head: LogHead,
    private readonly onGrown: () => void,
  ) {
    this.staged = { ...head };
  }

  /** Stages the record and returns its offset. */
  append(record: Buffer): number {
    if (this.chunks === undefined) this.joinBatch();
    if (this.open.length === CHUNK_RECORDS || this.openBytes + record.length > CHUNK_BYTES) this.closeChunk();
    this.core.journal.count(record);
    this.open.push(record);
    this.openBytes += record.length;
    return this.staged.next + this.open.length - 1;
  }

  /** At least one record, from a committed offset. Fewer than asked for, or none, if it was trimmed meanwhile. */
  async read(offset: number, maxBytes: number): Promise<LogRecord[]> {
    const records: LogRecord[] = [];
    for (const chunk of await this.chunksFrom(offset, maxBytes)) {
      const reader = this.unpack(chunk);
      for (let at = chunk.firstOffset; reader.remaining > 0; at++) {
        const record = readRecord(reader);
        // The store may be a commit ahead of what has been confirmed here.
        if (at === offset + records.length && at < this.head.next)
          records.push({ offset: at, publishedAtMs: chunk.atMs, record });
      }
    }
    return records;
  }

  /** The chunk that holds this offset. */
  async chunkAt(offset: number): Promise<Chunk | undefined> {
    const [chunk] = await this.chunksFrom(offset, 0);
    return chunk?.firstOffset <= offset ? chunk : undefined;
  }

  /** The first offset from `from` whose chunk passes, given that all later chunks pass too; else the end. */
  async search(from: number, passes: (chunk: Chunk) => boolean): Promise<number> {
    let low = from;
    let high = this.head.next;
    // Most searches end in the first chunk.
    for (let probe = low; low < high; probe = Math.floor((low + high) / 2)) {
      const chunk = await this.chunkAt(probe);
      if (chunk && passes(chunk)) high = Math.max(low, chunk.firstOffset);
      else low = chunk ? chunk.firstOffset + chunk.count : probe + 1;
    }
    return high;
  }

  /** The size of all records before a committed offset. */
  async bytesBefore(offset: number): Promise<number> {
    if (offset === this.head.next) return this.head.bytes;
    const chunk = await this.chunkAt(offset);
    if (!chunk) throw recordMissing(offset);
    return this.walk(chunk, (at) => at >= offset).bytes;
  }

  /** The first offset from `from` that has at least this many bytes before it. */
  async offsetAfter(from: number, bytes: number): Promise<number> {
    const whole = await this.search(from, ({ startBytes }) => startBytes >= bytes);
    const chunk = whole > from ? await this.chunkAt(whole - 1) : undefined;
    return chunk ? Math.max(from, this.walk(chunk, (_at, before) => before >= bytes).offset) : whole;
  }

  /** The first place in the chunk that passes, or its end. */
  private walk(
    chunk: Chunk,
    passes: (offset: number, bytes: number) => boolean,
  ): { offset: number; bytes: number } {
    let { firstOffset: offset, startBytes: bytes } = chunk;
    // Not opened needlessly, so that a trim can get past a damaged chunk.
    if (passes(offset, bytes)) return { offset, bytes };
    const reader = this.unpack(chunk);
    for (; reader.remaining > 0 && !passes(offset, bytes); offset++) bytes += readRecord(reader).length;
    return { offset, bytes };
  }

  private unpack({ records, cipherKeyId }: Chunk): Reader {
    const bytes = asBuffer(records);
    return new Reader(cipherKeyId === 0 ? bytes : this.core.cipher.open(bytes));
  }

  private async chunksFrom(offset: number, maxBytes: number): Promise<Chunk[]> {
    try {
      return (
        this.recent.from(this.topicId, offset, maxBytes) ??
        (await this.core.store.readLog(this.topicId, offset, maxBytes))
      );
    } catch (error) {
      throw new Refusal("STORAGE", `storage error: ${(error as Error).message}`);
    }
  }

  private joinBatch(): void {
    const { journal } = this.core;
    const chunks: Chunk[] = [];
    let head = this.head;
    this.chunks = chunks;
    journal.beforeCommit((changes) => {
      this.closeChunk();
      this.chunks = undefined;
      head = { ...this.staged };
      changes.chunks.push(...chunks);
      changes.catalog.push(catalogEntry("log-head", String(this.topicId), head));
    });
    journal.stage((failure) => {
      // A failure takes every later batch with it, so offsets have no gaps.
      if (failure) this.staged = { ...this.head };
      else {
        this.head = head;
        this.recent.add(chunks);
        this.onGrown();
      }
    });
  }

  private closeChunk(): void {
    const { open, staged } = this;
    if (open.length === 0) return;
    const { cipher, pacer } = this.core;
    const plain = Buffer.allocUnsafeSlow(this.openBytes);
    open.reduce((at, record) => at + record.copy(plain, at), 0);
    // Times never fall, whatever the clock does, so that they can be searched.
    staged.atMs = Math.max(staged.atMs, pacer.wallMs);
    this.chunks?.push({
      topicId: this.topicId,
      firstOffset: staged.next,
      count: open.length,
      atMs: staged.atMs,
      startBytes: staged.bytes,
      cipherKeyId: this.encrypted ? cipher.keyId : 0,
      records: this.encrypted ? cipher.seal(plain) : plain,
    });
    staged.next += open.length;
    staged.bytes += plain.length;
    this.open = [];
    this.openBytes = 0;
  }
}
