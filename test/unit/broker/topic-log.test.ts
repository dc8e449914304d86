import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { enqueueItem, type FakeBroker } from "../../support/fake-broker.js";
import { FakeTopic } from "../../support/fake-topic.js";

const RECORD_BYTES = enqueueItem("t", { payload: "0" }).record.length;

const keptEntries = ({ store }: FakeBroker) =>
  [...store.catalog.keys()].filter((name) => /^(log-|group|subscription)/.test(name));

test("offsets go on without a gap after a failed commit, and a duplicate gets the first one's", async () => {
  const { rig, topic } = await FakeTopic.with();
  await topic.publish(1, { dedupeKey: "x" });
  rig.store.failOnce();
  await expect(topic.publish(2, { dedupeKey: "y" })).rejects.toMatchObject({ code: "STORAGE" });
  expect(await topic.publish(1, { dedupeKey: "y" })).toEqual([{ offset: 1 }]);
  await rig.restart();
  expect(await topic.publish(2, (i) => ({ dedupeKey: "xz"[i] }))).toEqual([
    { offset: 0, duplicate: true },
    { offset: 2 },
  ]);
});

describe("a read", () => {
  test("at the end waits for the next record, its time limit or the topic's deletion", async () => {
    const { rig, topic } = await FakeTopic.with();
    await topic.publish(1);
    const following = topic.read({ from: "latest", waitMs: 5000 });
    await rig.clock.advance(1000);
    await topic.publish(1);
    expect(await following).toMatchObject({ records: [{ offset: 1 }], nextOffset: 2 });
    expect(await rig.run(topic.read({ offset: 2, waitMs: 500 }))).toEqual({
      records: [],
      nextOffset: 2,
      missed: 0,
      topicId: expect.any(String),
    });
    expect(rig.clock.nowMs).toBe(1500);
    const ended = expect(topic.read({ offset: 2, waitMs: 5000 })).rejects.toMatchObject({
      code: "TOPIC_NOT_FOUND",
    });
    await rig.run(rig.broker.topics.delete("t"));
    await ended;
  });

  test("or a commit keeps to its topic across a restart, and finds no other of the same name", async () => {
    const { rig, topic } = await FakeTopic.with();
    await topic.publish(1);
    const { topicId } = await rig.run(topic.read());
    const read = () => rig.run(topic.read({ topicId }));
    const commit = () => rig.run(rig.broker.reading.commit(rig.broker.openSession(), "t", "g", 0, topicId));
    await rig.restart();
    await read();
    await commit();
    await rig.run(rig.broker.topics.delete("t"));
    await rig.run(rig.broker.topics.create("t", {}));
    await topic.publish(1);
    for (const request of [read, commit])
      await expect(request()).rejects.toMatchObject({ code: "TOPIC_NOT_FOUND" });
    expect(topic.info.groups).toEqual([]);
  });

  test.each([-1, 0.5, 2])("or a commit at offset %d of one record is refused", async (offset) => {
    const { rig, topic } = await FakeTopic.with();
    await topic.publish(1);
    const commit = () => rig.broker.reading.commit(rig.broker.openSession(), "t", "g", offset);
    await expect(rig.run(topic.read({ offset }))).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    await expect(rig.run(commit())).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  });
});

describe("a group", () => {
  test("is refused past the topic's limit, while the others go on", async () => {
    const { rig } = await FakeTopic.with();
    const session = rig.broker.openSession();
    const seek = (group: string) => rig.broker.reading.seek(session, "t", group, "earliest");
    await rig.run(Promise.all(Array.from({ length: 10_000 }, (_, i) => seek(`g${i}`))));
    await expect(rig.run(seek("one more"))).rejects.toThrow("the number of groups of t is 10001");
    expect(await rig.run(seek("g0"))).toBe(0);
  });

  test("has one live reader, who alone may move it", async () => {
    const { rig, topic } = await FakeTopic.with();
    const { broker } = rig;
    const [first, second] = [broker.openSession(), broker.openSession()];
    await topic.publish(3);
    await rig.run(topic.read({ group: "g" }, first));
    for (const request of [
      () => topic.read({ group: "g" }, second),
      () => broker.reading.commit(second, "t", "g", 0),
      () => broker.reading.seek(second, "t", "g", "latest"),
      () => broker.reading.delete(second, "t", "g"),
    ]) {
      await expect(rig.run<unknown>(request())).rejects.toMatchObject({ code: "GROUP_BUSY" });
    }
    await rig.run(broker.reading.commit(first, "t", "g", 1));
    broker.closeSession(first);
    expect((await rig.run(topic.read({ group: "g" }, second))).records).toMatchObject([{ offset: 2 }]);
  });

  test("keeps its commit or seek across a restart", async () => {
    const { rig, topic } = await FakeTopic.with();
    await topic.publish(5);
    await rig.run(rig.broker.reading.commit(rig.broker.openSession(), "t", "g", 2));
    await rig.run(rig.broker.reading.seek(rig.broker.openSession(), "t", "h", "1"));
    await rig.restart();
    expect(topic.info.groups).toMatchObject([
      { name: "g", nextOffset: 3, lag: 2, hasReader: false },
      { name: "h", nextOffset: 1, lag: 4 },
    ]);
  });

  test("gives a new reader the offset that is still being written", async () => {
    const { rig, topic } = await FakeTopic.with();
    await topic.publish(3);
    rig.store.latencyMs = () => 10;
    void rig.broker.reading.seek(rig.broker.openSession(), "t", "g", "2");
    await rig.clock.advance(1);
    expect((await rig.run(topic.read({ group: "g" }))).records).toMatchObject([{ offset: 2 }]);
  });
});

describe("retention", () => {
  test("by time removes each record once it is that old", async () => {
    const { rig, topic } = await FakeTopic.with({ retainMs: 60_000 });
    await topic.publish(2);
    await rig.clock.advance(30_000);
    await topic.publish(1);
    await rig.restart();
    const firstOffsets = [];
    for (const ms of [29_999, 1, 29_999, 1]) {
      await rig.clock.advance(ms);
      firstOffsets.push(topic.info.firstOffset);
    }
    expect([firstOffsets, rig.store.chunks]).toEqual([[0, 2, 2, 3], []]);
  });

  test.each([false, true])(
    "by size keeps the latest records that fit, and then sleeps (encrypted: %s)",
    async (encrypt) => {
      const retainBytes = 3 * RECORD_BYTES + 1;
      const { rig, topic } = await FakeTopic.with(
        { retainBytes, encrypt },
        {},
        { encryptionKeys: [randomBytes(32)] },
      );
      await topic.publish(4);
      await topic.publish(5);
      await rig.clock.advance(2000);
      expect(topic.info).toMatchObject({ firstOffset: 6, bytes: 3 * RECORD_BYTES, counters: { trimmed: 6 } });
      expect(rig.clock.waitingTasks).toBe(0);
    },
  );

  test("that overtakes a cursor is counted and logged, and a reader is told", async () => {
    const { rig, topic } = await FakeTopic.with({ retainMs: 1000 }, { maxDepth: 1 });
    await topic.subscribe();
    await topic.publish(5);
    await rig.run(rig.broker.reading.commit(rig.broker.openSession(), "t", "g", 1));
    await rig.clock.advance(2000);
    await topic.publish(1);
    expect(topic.info).toMatchObject({
      counters: { missed: 7 },
      subscriptions: [{ missed: 4 }],
      groups: [{ missed: 3 }],
    });
    expect(rig.logged).toContain("records left a topic before they were read");
    expect(await rig.run(topic.read({ group: "g" }))).toMatchObject({ missed: 3, records: [{ offset: 5 }] });
    expect(await topic.consume()).toBe("0 5");
  });

  test("lets an idle broker sleep until the first record is due", async () => {
    const { rig, topic } = await FakeTopic.with();
    await topic.subscribe();
    await topic.publish(3);
    await topic.trim("1");
    await rig.clock.advance(5000);
    const { wakeUps } = rig.clock;
    await rig.clock.advance(6 * 24 * 3_600_000);
    expect(rig.clock.wakeUps).toBe(wakeUps);
  });
});

describe("clearing", () => {
  test("follows a trim on an idle broker", async () => {
    const { rig, topic } = await FakeTopic.with({ retainMs: 0 });
    await topic.publish(3);
    await rig.clock.advance(10);
    expect(await topic.trim("latest")).toBe(3);
    await rig.clock.advance(10);
    expect(rig.store.chunks).toEqual([]);
  });

  test.each(["trim", "delete"] as const)(
    "a large topic after a %s goes in slices, and on after a crash",
    async (how) => {
      const { rig, topic } = await FakeTopic.with();
      await topic.publish(30, { payload: "x".repeat(1_000_000) });
      const left = new Set([30]);
      rig.store.onApplied = () => void left.add(rig.store.chunks.length);
      await rig.clock.until<unknown>(rig.broker.topics[how]("t", "latest"));
      while (left.size < 2 && rig.clock.waitingTasks > 0) await rig.clock.step();
      await rig.restart();
      await rig.clock.advance(100);
      expect([...left]).toEqual([30, 21, 12, 3, 0]);
      if (how === "delete") expect(keptEntries(rig)).toEqual([]);
    },
  );

  test("leaves nothing of a publish that raced the deletion, whenever the broker crashes", async () => {
    for (let crashAtMs = 5; crashAtMs < 120; crashAtMs += 10) {
      const { rig } = await FakeTopic.with();
      rig.store.latencyMs = () => 10;
      void rig.broker.topics.delete("t");
      await rig.clock.advance(1);
      void rig.broker.publishing.publish([enqueueItem("t")]);
      await rig.clock.advance(crashAtMs + 10);
      await rig.restart();
      await rig.clock.advance(1000);
      expect([crashAtMs, rig.store.chunks, keptEntries(rig)]).toEqual([crashAtMs, [], []]);
    }
  });

  test("leaves nothing of a group that raced the deletion", async () => {
    const { rig, topic } = await FakeTopic.with();
    await topic.publish(1);
    rig.store.latencyMs = () => 10;
    void rig.broker.topics.delete("t");
    await rig.clock.advance(1);
    void rig.broker.reading.commit(rig.broker.openSession(), "t", "g", 0);
    await rig.clock.advance(1000);
    expect(keptEntries(rig)).toEqual([]);
  });
});
