import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { ROUTING_HOOK } from "../../support/fake-broker.js";
import { FakeTopic } from "../../support/fake-topic.js";

const REJECTING_HOOK = `function on_enqueue(msg) return { reject = "not today" } end`;

test.each([
  ["earliest", "0 1 2 3 4"],
  ["latest", "4"],
  ["", "4"],
  ["1", "1 2 3 4"],
  ["2027-01-01T00:00:01Z", "2 3 4"],
  ["2027-01-01T01:00:01.001+01:00", "4"],
  ["2020-01-01", "0 1 2 3 4"],
])("a subscription from %j gets %s", async (from, expected) => {
  const { rig, topic } = await FakeTopic.with();
  await topic.publish(2);
  await rig.clock.advance(1000);
  await topic.publish(2);
  await topic.subscribe(from);
  await topic.publish(1);
  expect(await topic.consume()).toBe(expected);
});

test.each(["soon", "-1", "1", "2027-01-01T00:00:00", "2027-02-31T00:00:00Z"])(
  "%s is no position in an empty topic",
  async (from) => {
    const { topic } = await FakeTopic.with();
    await expect(topic.subscribe(from)).rejects.toMatchObject({
      code: "INVALID_ARGUMENT",
      message: expect.stringContaining(from),
    });
  },
);

test("a filter needs every header that it names, with any of the values given for it", async () => {
  const { rig, topic } = await FakeTopic.with();
  await rig.create("none");
  await topic.subscribe("earliest", "none", [{ key: "absent", value: "" }]);
  await topic.subscribe("earliest", "q", [
    { key: "key", value: "a" },
    { key: "weight", value: "1" },
    { key: "key", value: "b" },
  ]);
  await rig.restart();
  await topic.publish(6, (i) => ({ key: "abc"[i % 3], weight: i < 3 ? 1 : 2 }));
  expect([await topic.consume(), await topic.consume("none")]).toEqual(["0 1", ""]);
  expect(topic.info.subscriptions.map(({ lag }) => lag)).toEqual([0, 0]);
});

describe.each([undefined, "drop-oldest", "drop-newest", "wait"])(
  "under the overflow policy %s",
  (overflow) => {
    test.each([
      ["the queue is full", { maxDepth: 2 }, 4],
      ["the key default is full", { maxDepthPerKey: 2 }, 4],
      ["the queue is paused", {}, 6],
    ])("when %s, only its own subscription lags, and loses nothing", async (obstacle, limits, lag) => {
      const { rig, topic } = await FakeTopic.with({}, { overflow, ...limits });
      await rig.create("other");
      await rig.run(rig.broker.queues.pause("q", obstacle.endsWith("paused")));
      await topic.subscribe();
      await topic.subscribe("earliest", "other");
      await topic.publish(6);
      expect(await topic.consume("other")).toBe("0 1 2 3 4 5");
      await rig.clock.advance(3_600_000);
      const { wakeUps } = rig.clock;
      await rig.clock.advance(3_600_000);
      expect(rig.clock.wakeUps).toBe(wakeUps);
      expect(topic.info.subscriptions).toMatchObject([{ lag, obstacle }, { lag: 0 }]);
      if (obstacle.endsWith("paused")) await rig.run(rig.broker.queues.pause("q", false));
      expect(await topic.consume()).toBe("0 1 2 3 4 5");
    });
  },
);

describe("a record that the hook refuses", () => {
  async function refused(count: number) {
    const { rig, topic } = await FakeTopic.with({}, { onEnqueueScript: REJECTING_HOOK });
    await topic.subscribe();
    await topic.publish(count, { throttles: ["api"] });
    return { rig, redrive: (id = "") => rig.broker.backlog.redrive(rig.queue("q.dlq"), 0, id, undefined) };
  }

  test("is a dead letter with the reason, and stays one while the hook refuses it", async () => {
    const { rig, redrive } = await refused(1);
    const consumer = await rig.take(1, "q.dlq");
    const [letter] = consumer.received;
    expect(letter.details.lastError).toBe("rejected by on_enqueue: not today");
    await consumer.settle("release", letter);
    consumer.disconnect();
    expect(await rig.run(redrive())).toBe(0);
    await expect(rig.run(redrive(letter.id))).rejects.toMatchObject({ code: "HOOK_REFUSED" });
    expect([rig.info().pending, rig.info("q.dlq").pending]).toEqual([0, 1]);
  });

  test("is redriven through the hook, so that it is throttled, even after a restart", async () => {
    const { rig, redrive } = await refused(20);
    await rig.restart();
    await rig.throttle("api", "1,1");
    await rig.run(rig.broker.queues.update("q", { onEnqueueScript: ROUTING_HOOK }));
    expect(await rig.run(redrive())).toBe(20);
    const consumer = rig.work(20);
    await rig.clock.advance(2500);
    expect([consumer.payloads, rig.info("q.dlq").pending]).toEqual([["0", "1", "2"], 0]);
  });

  test("can be consumed at once after a redrive that failed", async () => {
    const { rig, redrive } = await refused(20);
    await rig.run(rig.broker.queues.update("q", { onEnqueueScript: ROUTING_HOOK }));
    rig.store.failOnce();
    rig.store.latencyMs = () => 10;
    // The redrive fails behind this commit, while it holds the dead letters.
    void rig.offer([{}]);
    const failed = expect(redrive()).rejects.toMatchObject({ code: "STORAGE" });
    await rig.clock.advance(1);
    const consumer = rig.open(20, "q.dlq");
    rig.store.latencyMs = () => 0;
    await rig.run(failed);
    expect(consumer.received).toHaveLength(20);
  });
});

test("an open circuit breaker only makes the subscription lag", async () => {
  const onEnqueueScript = `function on_enqueue(msg) while msg.headers.key == "slow" do end return {} end`;
  const { rig, topic } = await FakeTopic.with({}, { onEnqueueScript });
  await topic.subscribe();
  await topic.publish(5, (i) => ({ key: i < 3 ? "slow" : "quick" }));
  expect(topic.info.subscriptions).toMatchObject([{ lag: 2, obstacle: expect.stringContaining("breaker") }]);
  await rig.clock.advance(11_000);
  expect([await topic.consume(), await topic.consume("q.dlq")]).toEqual(["3 4", "0 1 2"]);
});

test("an ordered queue consumes keys in parallel, and each in order", async () => {
  const { rig, topic } = await FakeTopic.with({}, { ordered: true });
  await topic.subscribe();
  await topic.publish(6, (i) => ({ key: "ab"[i % 2] }));
  const consumer = rig.work(10, 10);
  await rig.clock.advance(100);
  const arrivals = consumer.received.map(({ payload, atMs }) => `${payload}@${atMs}`);
  expect(arrivals.sort()).toEqual(["0@0", "1@0", "2@10", "3@10", "4@20", "5@20"]);
});

test("a seek replays or skips, and nothing follows an unsubscribe", async () => {
  const { rig, topic } = await FakeTopic.with({}, { maxDepth: 2 });
  await topic.subscribe();
  await topic.publish(6);
  expect(await rig.run(rig.broker.topics.seek("t", "q", "5"))).toBe(5);
  expect(await topic.consume()).toBe("0 1 5");
  await rig.run(rig.broker.topics.seek("t", "q", "3"));
  await rig.restart();
  expect(await topic.consume()).toBe("3 4 5");
  await rig.run(rig.broker.topics.unsubscribe("t", "q"));
  await rig.restart();
  await topic.publish(1);
  expect(await topic.consume()).toBe("");
});

test("a failed commit feeds nothing, and the records then enter once", async () => {
  const { rig, topic } = await FakeTopic.with();
  await topic.publish(3);
  await rig.clock.until(rig.broker.topics.subscribe("t", "q", "earliest", []));
  rig.store.failOnce();
  expect(await topic.consume()).toBe("");
  await rig.clock.advance(1000);
  expect(await topic.consume()).toBe("0 1 2");
});

test("a read that a trim and a seek overtake is no storage error", async () => {
  const { rig, topic } = await FakeTopic.with({}, {}, { cacheBytes: 0 });
  await topic.publish(2);
  await topic.publish(2);
  const readLog = rig.store.readLog.bind(rig.store);
  rig.store.readLog = async (...range) => {
    rig.store.readLog = readLog;
    await new Promise<void>((resolve) => rig.clock.after(100, resolve));
    return readLog(...range);
  };
  await topic.subscribe();
  await topic.trim("2");
  await rig.run(rig.broker.topics.seek("t", "q", "3"));
  await rig.clock.advance(100);
  expect([await topic.consume(), rig.logged]).toEqual(["3", []]);
});

test("a record that no longer fits a frame waits until it does", async () => {
  const { rig, topic } = await FakeTopic.with();
  await topic.publish(1, { payload: "x".repeat(100_000) });
  rig.settings.maxFrameBytes = 65_536;
  await rig.restart();
  await topic.subscribe();
  await expect(rig.run(topic.read())).rejects.toThrow(/record 0.*max_frame_size/);
  expect(topic.info.subscriptions).toMatchObject([
    { lag: 1, obstacle: expect.stringContaining("max_frame_size") },
  ]);
  await rig.restart();
  rig.settings.maxFrameBytes = 1 << 20;
  await rig.restart();
  expect(await topic.consume()).toHaveLength(100_000);
});

test("an encrypted topic feeds only encrypted queues, and needs an old key until its records are gone", async () => {
  const [old, current] = [randomBytes(32), randomBytes(32)];
  const { rig, topic } = await FakeTopic.with({ encrypt: true }, {}, { encryptionKeys: [old] });
  await expect(topic.subscribe()).rejects.toThrow("t is encrypted and q is not");
  await topic.publish(1, { payload: "secret" });
  expect(Buffer.from(rig.store.chunks[0].records).includes("secret")).toBe(false);
  const restart = (...encryptionKeys: Buffer[]) => {
    rig.settings.encryptionKeys = encryptionKeys;
    return rig.restart();
  };
  await restart(current, old);
  await topic.publish(1);
  await expect(restart(current)).rejects.toThrow("the topic t needs an encryption key");
  await restart(current, old);
  await rig.create("safe", { encrypt: true });
  await topic.subscribe("earliest", "safe");
  expect(await topic.consume("safe")).toBe("secret 1");
  await topic.trim("1");
  await restart(current);
  expect((await rig.run(topic.read())).records).toHaveLength(1);
});

test("a topic and a queue cannot share a name", async () => {
  const { rig } = await FakeTopic.with();
  await rig.restart();
  await expect(rig.create("t")).rejects.toThrow("t is the name of a topic");
  await expect(rig.run(rig.broker.topics.create("q", {}))).rejects.toThrow("q is the name of a queue");
  await rig.run(rig.broker.topics.delete("t"));
  await rig.create("t");
});
