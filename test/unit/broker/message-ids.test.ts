import fc from "fast-check";
import { expect, test } from "vitest";
import { MessageIds, newIdPrefix } from "../../../src/broker/message-ids.js";
import { SeededRandom } from "../../support/seeded-random.js";

const RUNS = { seed: 1, numRuns: 100 };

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
