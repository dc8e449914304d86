import fc from "fast-check";
import { expect, test } from "vitest";
import { PayloadCache } from "../../../src/broker/payload-cache.js";
import { indexOf, NO_THROTTLE_KEYS, recordAt, SegmentPacker, segmentOf } from "../../../src/store/segment.js";

const ENTRY = {
  queueId: 1,
  fairnessKey: "k",
  weight: 1,
  throttleKeys: NO_THROTTLE_KEYS,
  priority: 0,
  cost: 1,
  dueAtMs: 0,
  expiresAtMs: 0,
  cipherKeyId: 0,
};
const sizes = fc.array(fc.oneof(fc.integer({ min: 5, max: 3000 }), fc.integer({ min: 5, max: 70_000 })), {
  minLength: 1,
  maxLength: 12,
});

test("the cache gives a message's own bytes or none, and never overwrites what the store has yet to write", () => {
  let hits = 0;
  let misses = 0;
  const property = fc.property(
    fc.constantFrom(0, 20_001, 65_536, 300_003),
    fc.array(sizes, { maxLength: 25 }),
    (limitBytes, commits) => {
      const cache = new PayloadCache(limitBytes);
      const packer = new SegmentPacker(2 ** 40, cache);
      const records = new Map<number, Buffer>();
      let finishCommit = () => {};
      for (const commit of commits) {
        const sequences = commit.map((size) => {
          const record = Buffer.alloc(size, `${records.size},`);
          const sequence = packer.add(ENTRY, record, size, 0);
          records.set(sequence, record);
          return sequence;
        });
        // As in the journal, one commit is staged while the one before is being written.
        finishCommit();
        const segments = new Map(packer.take().map(({ id, records }) => [id, records as Buffer]));
        const { position } = cache;
        finishCommit = () => {
          for (const sequence of sequences) {
            expect(
              recordAt(segments.get(segmentOf(sequence)), indexOf(sequence)).equals(records.get(sequence)),
            ).toBe(true);
          }
          cache.written(position);
        };
        for (const [sequence, record] of records) {
          const cached = cache.get(sequence);
          if (cached) hits++;
          else misses++;
          expect(cached?.equals(record)).not.toBe(false);
        }
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 60 });
  expect(Math.min(hits, misses)).toBeGreaterThan(500);
});
