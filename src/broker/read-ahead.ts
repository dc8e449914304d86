import { indexOf, SEGMENT_MESSAGES, segmentOf } from "../store/segment.js";
import type { Core } from "./core.js";
import type { Messages } from "./messages.js";
import { PayloadCache } from "./payload-cache.js";

const LENGTHS_BYTES = 4 * SEGMENT_MESSAGES;

/**
 * Fair delivery takes one message from each key, and so one from each of many segments. While a segment is being read
 * anyway, this takes the same key's next messages from it too, and keeps them for the rounds to come.
 */
export class ReadAhead {
  private readonly cache: PayloadCache;

  constructor(
    private readonly core: Core,
    private readonly messages: Messages,
  ) {
    this.cache = new PayloadCache(core.settings.cacheBytes);
  }

  /** A view that the next `keep` may overwrite. */
  get(sequence: number): Buffer | undefined {
    return this.cache.get(sequence);
  }

  /** The sequence numbers worth reading along with these leased messages, in order. */
  plan(leased: readonly number[]): number[] {
    const { slots } = this.core.scheduler;
    const planned = new Set<number>();
    for (const slot of leased) {
      const { flow, line: own } = slots.lane(slot);
      const line = flow.followers ?? own;
      const id = segmentOf(slots.sequence.get(slot));
      // More than an even share would be overwritten before the key's turns came.
      let room = this.core.settings.cacheBytes / flow.queue.flows.size - LENGTHS_BYTES;
      for (let next = line.first; next !== 0; next = line.after(next)) {
        const sequence = slots.sequence.get(next);
        room -= this.messages.size.get(next);
        if (segmentOf(sequence) !== id || room < 0 || planned.has(sequence)) break;
        planned.add(sequence);
      }
    }
    return [...planned].sort((a, b) => a - b);
  }

  /** Takes what was read for a plan. */
  keep(sequences: readonly number[], records: readonly (Uint8Array | undefined)[]): void {
    let segment: (Uint8Array | undefined)[] = [];
    sequences.forEach((sequence, i) => {
      segment[indexOf(sequence)] = records[i];
      if (segmentOf(sequences[i + 1]) === segmentOf(sequence)) return;
      this.pack(segmentOf(sequence), segment);
      segment = [];
    });
  }

  /** As a stored segment whose other records were compacted away. */
  private pack(id: number, records: readonly (Uint8Array | undefined)[]): void {
    const { cache } = this;
    const bytes = cache.reserve(records.reduce((sum, record) => sum + (record?.length ?? 0), LENGTHS_BYTES));
    for (let index = 0, at = 0; index < SEGMENT_MESSAGES; index++) {
      const record = records[index];
      at = bytes.writeUInt32BE(record?.length ?? 0, at);
      if (record === undefined) continue;
      bytes.set(record, at);
      at += record.length;
    }
    cache.filled(id, bytes);
    cache.written(cache.position);
  }
}
