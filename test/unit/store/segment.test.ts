import fc from "fast-check";
import { expect, test } from "vitest";
import {
  allLive,
  asBuffer,
  compactRecords,
  indexOf,
  type LoadedEntry,
  readEntries,
  recordAt,
  SegmentPacker,
} from "../../../src/store/segment.js";

const text = fc.string({ unit: "binary" });
const either = (usual: number, max: number) => fc.oneof(fc.constant(usual), fc.integer({ min: 0, max }));
const entry = fc.record({
  queueId: either(1, 2 ** 32 - 1),
  fairnessKey: fc.oneof(fc.constant("k"), text),
  weight: either(1, 1e6),
  throttleKeys: fc.array(text, { maxLength: 3 }),
  priority: either(0, 255),
  cost: either(1, 1e9),
  dueAtMs: either(0, 8.64e15),
  expiresAtMs: either(0, 8.64e15),
  cipherKeyId: either(0, 2 ** 32 - 1),
  unrouted: fc.boolean(),
});

test("packed messages read back as they were, also after compaction", () => {
  const messages = fc.array(fc.tuple(entry, fc.constantFrom(5, 6, 7, 300, 17_000)), {
    maxLength: 100,
    size: "max",
  });
  const property = fc.property(messages, fc.integer(), (all, live) => {
    const packer = new SegmentPacker(2 ** 47);
    const expected = all.map(([it, size]) => ({
      ...it,
      size,
      enqueuedAtMs: 9,
      sequence: packer.add(it, Buffer.alloc(size, size), size, 9),
    }));
    const loaded: LoadedEntry[] = [];
    for (const { id, count, entries, records } of packer.take()) {
      const compacted = compactRecords(asBuffer(records), live);
      readEntries(id, allLive(count), entries, (it) => {
        loaded.push(it);
        const [index, record] = [indexOf(it.sequence), Buffer.alloc(it.size, it.size)];
        expect(recordAt(asBuffer(records), index)?.equals(record)).toBe(true);
        expect(recordAt(compacted, index)?.equals(record)).toBe(live & (1 << index) ? true : undefined);
      });
    }
    expect(loaded).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});
