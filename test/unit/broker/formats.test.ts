import fc from "fast-check";
import { expect, test } from "vitest";
import { MessageIds, newIdPrefix } from "../../../src/broker/message-ids.js";
import {
  allLive,
  asBuffer,
  compactRecords,
  indexOf,
  type LoadedEntry,
  readEntries,
  recordAt,
  SegmentPacker,
  segmentOf,
} from "../../../src/store/segment.js";
import { SeededRandom } from "../../support/seeded-random.js";

const RUNS = { seed: 1, numRuns: 100 };
const key = fc.string({ unit: "grapheme", minLength: 1, maxLength: 8 });
const usually = (usual: number, max: number) => fc.oneof(fc.constant(usual), fc.integer({ min: usual, max }));
const message = fc.record({
  entry: fc.record({
    queueId: fc.integer({ min: 1, max: 3 }),
    fairnessKey: key,
    weight: usually(1, 1_000_000),
    throttleKeys: fc.array(key, { maxLength: 2 }),
    priority: usually(0, 255),
    cost: usually(1, 1_000_000_000),
    dueAtMs: usually(0, 2 ** 45),
    expiresAtMs: usually(0, 2 ** 45),
    cipherKeyId: usually(0, 2 ** 32 - 1),
  }),
  size: fc.oneof(
    { weight: 30, arbitrary: fc.integer({ min: 1, max: 50 }) },
    fc.integer({ min: 1, max: 20_000 }),
  ),
  live: fc.boolean(),
});

test("segments give back the entries and records of their live messages, also once compacted", () => {
  const property = fc.property(fc.array(message, { maxLength: 80, size: "max" }), (messages) => {
    const packer = new SegmentPacker(2 ** 46);
    const kept = messages
      .map(({ entry, size, live }, i) => {
        const record = Buffer.alloc(size, i);
        return { entry, record, live, sequence: packer.add(entry, record, size, 1234) };
      })
      .filter(({ live }) => live);
    const loaded: LoadedEntry[] = [];
    for (const { id, count, entries, records } of packer.take()) {
      const own = kept.filter(({ sequence }) => segmentOf(sequence) === id);
      const live = own.reduce((mask, { sequence }) => mask | (1 << indexOf(sequence)), 0);
      expect(live & ~allLive(count)).toBe(0);
      readEntries(id, live, entries, (entry) => loaded.push(entry));
      for (const bytes of [asBuffer(records), compactRecords(asBuffer(records), live)]) {
        for (const { sequence, record } of own)
          expect(recordAt(bytes, indexOf(sequence))?.equals(record)).toBe(true);
      }
    }
    expect(loaded).toEqual(
      kept.map(({ entry, sequence, record }) => ({
        ...entry,
        sequence,
        size: record.length,
        enqueuedAtMs: 1234,
      })),
    );
  });
  fc.assert(property, RUNS);
});

function idsOf(seed: number): MessageIds {
  const random = new SeededRandom(seed);
  return new MessageIds(newIdPrefix(() => random.next()));
}

test("ids are UUIDs that sort in sequence and that only their own store can read", () => {
  const property = fc.property(fc.nat(), fc.maxSafeNat(), fc.maxSafeNat(), (seed, a, b) => {
    const ids = idsOf(seed);
    const id = ids.format(a);
    expect(id).toMatch(/^[\da-f]{8}-[\da-f]{4}-8[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
    expect([ids.parse(id), ids.parse(id.toUpperCase()), idsOf(seed + 1).parse(id)]).toEqual([a, a, -1]);
    expect(id < ids.format(b)).toBe(a < b);
  });
  fc.assert(property, RUNS);
});

test("an id with one character changed never names the same message", () => {
  const ids = idsOf(1);
  const character = fc.string({ unit: "binary-ascii", maxLength: 1 });
  const property = fc.property(fc.maxSafeNat(), fc.nat(35), character, (sequence, at, other) => {
    const id = ids.format(sequence);
    fc.pre(other.toLowerCase() !== id[at]);
    expect(ids.parse(id.slice(0, at) + other + id.slice(at + 1))).not.toBe(sequence);
  });
  fc.assert(property, { ...RUNS, numRuns: 2000 });
});
