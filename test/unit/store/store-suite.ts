/** What every Store must do. A store joins by calling `storeSuite`. */
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { type Entry, readEntries, SegmentPacker } from "../../../src/store/segment.js";
import { type Changes, noChanges, type StateChange, type Store } from "../../../src/store/store.js";

/** Makes an empty place for one test, and returns what opens a store on it, as often as it is called. */
export type StoreFactory = () => () => Store | Promise<Store>;

export const PLAIN: Entry = {
  queueId: 1,
  fairnessKey: "k",
  weight: 1,
  throttleKeys: [],
  priority: 0,
  cost: 1,
  dueAtMs: 0,
  expiresAtMs: 0,
  cipherKeyId: 0,
};

export const changes = (some: Partial<Changes>): Changes => ({ ...noChanges(), ...some });

export function pack(packer: SegmentPacker, records: string[]) {
  const sequences = records.map((text) => packer.add(PLAIN, Buffer.from(text), text.length, 1));
  return { sequences, segments: packer.take() };
}

export async function load(store: Store) {
  const sequences: number[] = [];
  const states = [];
  for await (const page of store.loadMessages()) {
    const first = sequences.length;
    for (const { id, live, entries } of page.segments)
      readEntries(id, live, entries, ({ sequence }) => sequences.push(sequence));
    for (const state of page.states) expect(sequences.slice(first)).toContain(state.sequence);
    states.push(...page.states);
  }
  const dedupe = [];
  for await (const page of store.loadDedupe()) dedupe.push(...page);
  return { sequences, states, dedupe };
}

export async function texts(store: Store, sequences: number[]) {
  return (await store.read(sequences)).map((body) => body && Buffer.from(body.record).toString());
}

const state = (sequence: number, attempts: number, failure?: StateChange["failure"]): StateChange => ({
  sequence,
  queueId: 2,
  attempts,
  lost: 1,
  dueAtMs: 8.64e15,
  expiresAtMs: 0,
  failure,
});

export function storeSuite(factory: StoreFactory): void {
  async function start() {
    const open = factory();
    const scene = {
      // Ids this large come from the clock.
      packer: new SegmentPacker(2 ** 47),
      store: await open(),
      async reopen() {
        await scene.store.close();
        scene.store = await open();
        return scene.store;
      },
    };
    onTestFinished(() => scene.store.close());
    return scene;
  }

  test("the catalog keeps the last value of any name", async () => {
    const { store, reopen } = await start();
    expect(await store.loadCatalog()).toEqual([]);
    const names = ["", "A", "__proto__", "a", "a\0b", "a\0c", "é😀'; --"];
    const entries = (value?: string) => names.map((name) => ({ kind: "config", name, value }));
    await store.commit(changes({ catalog: [...entries("1"), { kind: "queue", name: "a", value: "1" }] }));
    await store.commit(
      changes({ catalog: [...entries(), ...entries("2"), { kind: "queue", name: "a", value: undefined }] }),
    );
    const stored = await (await reopen()).loadCatalog();
    expect(stored.sort((a, b) => (a.name < b.name ? -1 : 1))).toEqual(entries("2"));
  });

  test("a state keeps, replaces or clears the failure, and goes with its message", async () => {
    const { store, packer } = await start();
    const { sequences, segments } = pack(packer, ["a", "b", "c", "d", "e"]);
    const [first] = sequences;
    const failure = { error: "no\0é", atMs: 5 };
    await store.commit(changes({ segments }));
    for (const [change, expected] of [
      [failure, failure],
      [undefined, failure],
      [null, undefined],
    ] as const) {
      await store.commit(changes({ states: [state(first, 1, change)] }));
      for (const asked of [[first], sequences])
        expect((await store.read(asked))[0]?.failure).toEqual(expected);
    }
    await store.commit(changes({ states: [state(first, 2, failure)], removed: [first] }));
    expect(await load(store)).toMatchObject({ sequences: sequences.slice(1), states: [] });
  });

  test.each([1, 500])(
    "a failed commit of %d messages leaves nothing, and the store goes on",
    async (count) => {
      const { store, packer } = await start();
      const { sequences, segments } = pack(packer, Array(count).fill("m"));
      const catalog = [{ kind: "config", name: "k", value: "1" }];
      await expect(
        store.commit(changes({ catalog, segments: [...segments, segments[0]] })),
      ).rejects.toThrow();
      expect([await store.loadCatalog(), (await load(store)).sequences]).toEqual([[], []]);
      await store.commit(changes({ segments }));
      expect((await load(store)).sequences).toEqual(sequences);
    },
  );

  test("a large backlog loads in order, with each state on its message's page", async () => {
    const { store, packer, reopen } = await start();
    const packed = Array.from({ length: 2500 }, () => pack(packer, ["a", "b", "c", "d"]));
    const sequences = packed.flatMap((it) => it.sequences);
    const states = packed.map((it) => state(it.sequences[3], 1));
    const dedupeAdded = sequences.map((sequence) => ({
      sequence,
      ownerId: 1,
      key: `k${sequence}`,
      createdAtMs: 9,
    }));
    await store.commit(changes({ segments: packed.flatMap((it) => it.segments), states, dedupeAdded }));
    await store.commit(
      changes({
        dedupeRemoved: [
          { ownerId: 1, sequence: sequences[0] },
          { ownerId: 2, sequence: sequences[1] },
        ],
      }),
    );
    expect(await load(await reopen())).toEqual({ sequences, states, dedupe: dedupeAdded.slice(1) });
  });

  test("any run of commits leaves what a map would hold", async () => {
    const { store, packer, reopen } = await start();
    const model = new Map<number, string>();
    const ever: number[] = [];
    const sizes = fc.array(fc.constantFrom(8, 100, 5000, 17_000), { maxLength: 40, size: "max" });
    const step = fc.tuple(
      fc.oneof(sizes, fc.constant([8]), fc.constant([])),
      fc.array(fc.nat(80), { maxLength: 60, size: "max" }),
    );
    for (const [added, picks] of fc.sample(step, { seed: 1, numRuns: 120 })) {
      const records = added.map((size, i) => `${ever.length + i}`.padEnd(size, "."));
      const { sequences, segments } = pack(packer, records);
      for (const [i, sequence] of sequences.entries()) model.set(sequence, records[i]);
      ever.push(...sequences);
      const removed = picks.map((back) => ever.at(-1 - back) ?? 0);
      for (const sequence of removed) model.delete(sequence);
      await store.commit(changes({ segments, removed }));
      const some = [...model.keys()].slice(-1 - (picks.length % 9)).reverse();
      expect(await texts(store, some)).toEqual(some.map((sequence) => model.get(sequence)));
    }
    const again = await reopen();
    expect((await load(again)).sequences).toEqual([...model.keys()]);
    expect(await texts(again, [...model.keys()])).toEqual([...model.values()]);
    await again.commit(changes({ removed: ever }));
    expect((await load(again)).sequences).toEqual([]);
  });

  test("a closed store refuses work, and may be closed again", async () => {
    const { store, packer } = await start();
    const { sequences, segments } = pack(packer, Array(200).fill("m"));
    await store.close();
    await expect(store.commit(changes({ segments }))).rejects.toThrow();
    await expect(store.read(sequences)).rejects.toThrow();
  });

  test("reads a topic's log from any offset, and trims whole chunks of that topic alone", async () => {
    const { store, reopen } = await start();
    const chunk = (topicId: number, index: number) => ({
      topicId,
      firstOffset: index * 10,
      count: 10,
      atMs: 1000 + index,
      startBytes: index * 100,
      cipherKeyId: 2 ** 32 - 1,
      records: Buffer.alloc(100, `${topicId}:${index}`),
    });
    const read = async (from: Store, ...range: Parameters<Store["readLog"]>) =>
      (await from.readLog(...range)).map((found) => ({ ...found, records: Buffer.from(found.records) }));
    await store.commit(
      changes({ chunks: [0, 1, 2, 3].flatMap((index) => [chunk(1, index), chunk(2, index)]) }),
    );
    expect(await read(store, 1, 19, 0)).toEqual([chunk(1, 1)]);
    expect(await read(store, 1, 10, 150)).toEqual([chunk(1, 1), chunk(1, 2)]);
    expect(await read(store, 1, 40, 1000)).toEqual([]);

    await store.commit(changes({ trims: [{ topicId: 1, before: 25 }] }));
    const reopened = await reopen();
    expect(await read(reopened, 1, 19, 1000)).toEqual([]);
    expect(await read(reopened, 1, 25, 1000)).toEqual([chunk(1, 2), chunk(1, 3)]);
    expect(await read(reopened, 2, 0, 1000)).toHaveLength(4);
  });
}
