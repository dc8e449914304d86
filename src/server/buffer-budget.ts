import { overLimit, type Refusal } from "../wire/errors.js";

export interface BufferHolder {
  /** Bytes that only the peer can free: a frame that it has not finished, and output that it has not read. */
  readonly stalledBytes: number;
  evict(refusal: Refusal): void;
}

/**
 * The bytes that all connections hold. Past half of the limit each connection is slowed to one request at a time, which
 * is enough for peers that keep moving. At the limit, the one that has stalled with the most is closed.
 */
export class BufferBudget {
  private readonly held = new Map<BufferHolder, number>();
  private totalBytes = 0;

  constructor(private readonly limitBytes: number) {}

  get tight(): boolean {
    return this.totalBytes * 2 > this.limitBytes;
  }

  report(holder: BufferHolder, bytes: number): void {
    const before = this.held.get(holder) ?? 0;
    if (bytes === before) return;
    this.totalBytes += bytes - before;
    if (bytes === 0) this.held.delete(holder);
    else this.held.set(holder, bytes);
    if (bytes > before && this.totalBytes > this.limitBytes) this.evictWorst();
  }

  private evictWorst(): void {
    let worst: BufferHolder | undefined;
    let stalledBytes = 0;
    for (const holder of this.held.keys()) {
      stalledBytes += holder.stalledBytes;
      if (!worst || holder.stalledBytes > worst.stalledBytes) worst = holder;
    }
    if (stalledBytes <= this.limitBytes) return;
    worst?.evict(
      overLimit(
        "the number of bytes buffered for all connections",
        stalledBytes,
        this.limitBytes,
        "max_buffered_bytes",
      ),
    );
  }
}
