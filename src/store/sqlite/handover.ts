import type { Changes } from "../store.js";

const SMALLEST_BYTES = 1024 * 1024;
const KEPT_BYTES = 16 * 1024 * 1024;

function padded(bytes: number): number {
  return Math.ceil(bytes / 8) * 8;
}

/**
 * Carries a commit's bytes to the thread through shared memory. Posting them would copy each twice into new buffers,
 * along with the whole of whatever buffer it is a view of.
 */
export class Handover {
  private shared = new SharedArrayBuffer(0);

  /** The result is good until the next call. */
  share(changes: Changes): Changes {
    const blobs = changes.segments
      .flatMap(({ entries, records }) => [entries, records])
      .concat(changes.chunks.map(({ records }) => records));
    const bytes = blobs.reduce((sum, { length }) => sum + padded(length), 0);
    if (bytes === 0) return changes;
    const { byteLength } = this.shared;
    if (bytes > byteLength || byteLength > Math.max(KEPT_BYTES, 4 * bytes)) {
      this.shared = new SharedArrayBuffer(Math.max(SMALLEST_BYTES, 2 * bytes));
    }
    let at = 0;
    const copy = (blob: Uint8Array): Uint8Array => {
      const view = new Uint8Array(this.shared, at, blob.length);
      view.set(blob);
      at += padded(blob.length);
      return view;
    };
    return {
      ...changes,
      chunks: changes.chunks.map((chunk) => ({ ...chunk, records: copy(chunk.records) })),
      segments: changes.segments.map(({ id, count, entries, records }) => ({
        id,
        count,
        entries: copy(entries),
        records: copy(records),
      })),
    };
  }
}
