import fc from "fast-check";
import { expect, test } from "vitest";
import { FloatColumn, IntColumn, PAGE_SLOTS } from "../../../src/scheduler/column.js";
import { Heap, HeapNode } from "../../../src/scheduler/heap.js";
import { Line } from "../../../src/scheduler/line.js";
import { SequenceIndex } from "../../../src/scheduler/sequence-index.js";
import { SlotHeap } from "../../../src/scheduler/slot-heap.js";
import { Slots, State } from "../../../src/scheduler/slots.js";
import { SeededRandom } from "../../support/seeded-random.js";

const MEMBERS = 40;
const RUNS = { seed: 1, numRuns: 200 };
const moves = fc.array(
  fc.record({ member: fc.integer({ min: 1, max: MEMBERS }), rank: fc.nat(20), leaves: fc.boolean() }),
  { maxLength: 200, size: "max" },
);

test("a Heap's first node is its lowest, however nodes move within and between heaps", () => {
  const property = fc.property(moves, (steps) => {
    const heaps = [new Heap<number>(), new Heap<number>()];
    const nodes = Array.from({ length: MEMBERS + 1 }, (_, member) => new HeapNode(member));
    const ranks = new Map<number, number>();
    const expected = (side: number) =>
      [...ranks].filter(([, rank]) => rank % 2 === side).sort((a, b) => a[1] - b[1] || a[0] - b[0]);
    for (const { member, rank, leaves } of steps) {
      if (leaves) nodes[member].leave();
      else heaps[rank % 2].put(nodes[member], rank, member);
      if (leaves) ranks.delete(member);
      else ranks.set(member, rank);
      expect(heaps.map(({ first }) => first)).toEqual([0, 1].map((side) => expected(side)[0]?.[0]));
    }
    for (const [member] of expected(0)) {
      expect(heaps[0].first).toBe(member);
      nodes[member].leave();
    }
    expect(heaps[0].top).toBeUndefined();
  });
  fc.assert(property, RUNS);
});

/** Adds and removes slots 1 to MEMBERS, then empties the collection, checking its first slot throughout. */
function checkOrder(create: (slots: Slots) => Line | SlotHeap): void {
  const property = fc.property(moves, (steps) => {
    const slots = new Slots();
    const collection = create(slots);
    const inside = new Set<number>();
    const toggle = (slot: number, rank: number) => {
      if (inside.delete(slot)) collection.remove(slot);
      else {
        slots.sequence.set(slot, rank * 100 + slot);
        inside.add(slot);
        collection.add(slot);
      }
      const [lowest = 0] = [...inside].sort((a, b) => slots.sequence.get(a) - slots.sequence.get(b));
      expect(collection.first).toBe(lowest);
    };
    for (const { member, rank } of steps) toggle(member, rank);
    while (inside.size > 0) toggle(collection.first, 0);
  });
  fc.assert(property, RUNS);
}

test("a SlotHeap's first slot has the lowest rank", () => {
  checkOrder((slots) => new SlotHeap(slots.sequence, new IntColumn()));
});

test("a Line's first slot is its oldest", () => {
  checkOrder((slots) => new Line(slots));
});

/** Grows a set over several pages and shrinks it again, twice, in random order. */
function churn(
  seed: number,
  add: (sequence: number) => number,
  remove: (slot: number) => void,
  find: (sequence: number) => number,
) {
  const random = new SeededRandom(seed);
  const live: [sequence: number, slot: number][] = [];
  let sequence = random.pick([0, 2 ** 32 - 5000, 2 ** 52]);
  for (const target of [5 * PAGE_SLOTS, 10, 3 * PAGE_SLOTS, 0]) {
    const gone: number[] = [];
    while (live.length !== target) {
      if (live.length === 0 || random.chance(live.length < target ? 0.8 : 0.2)) {
        sequence += random.pick([1, 1, 1, 32, 2 ** 20]);
        live.push([sequence, add(sequence)]);
        continue;
      }
      const at = random.between(0, live.length - 1);
      gone.push(live[at][0]);
      remove(live[at][1]);
      live[at] = live[live.length - 1];
      live.pop();
    }
    expect(live.filter(([own, slot]) => slot === 0 || find(own) !== slot)).toEqual([]);
    expect(new Set(live.map(([, slot]) => slot)).size).toBe(target);
    expect(gone.filter((own) => find(own) !== 0)).toEqual([]);
  }
}

test.each([1, 2, 3, 4])("a SequenceIndex finds what it holds as it grows and shrinks (seed %i)", (seed) => {
  const sequences = new FloatColumn();
  const index = new SequenceIndex(sequences, new IntColumn());
  let last = 0;
  const add = (sequence: number) => {
    sequences.set(++last, sequence);
    index.add(last);
    return last;
  };
  churn(
    seed,
    add,
    (slot) => index.remove(slot),
    (sequence) => index.find(sequence),
  );
});

test.each([1, 2, 3, 4])("Slots reuses slots, keeps their values and gives pages back (seed %i)", (seed) => {
  const slots = new Slots();
  const copy = slots.with(new FloatColumn());
  let wrong = 0;
  const add = (sequence: number) => {
    const slot = slots.allocate(sequence);
    if (slots.state(slot) !== State.Held || slots.extraCost.get(slot) !== 0) wrong++;
    slots.extraCost.set(slot, 7);
    copy.set(slot, sequence);
    return slot;
  };
  const remove = (slot: number) => {
    if (copy.get(slot) !== slots.sequence.get(slot)) wrong++;
    slots.free(slot);
  };
  churn(seed, add, remove, (sequence) => slots.find(sequence));
  expect({ wrong, count: slots.count }).toEqual({ wrong: 0, count: 0 });
  expect(slots.end).toBe(6 * PAGE_SLOTS);
  expect(
    [0, 1, 2, 3, 4, 5].filter((page) => copy.get(Math.max(1, page * PAGE_SLOTS)) !== 0).length,
  ).toBeLessThanOrEqual(2);
});
