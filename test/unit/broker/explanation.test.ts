import { describe, expect, test } from "vitest";
import { queueStats } from "../../../src/broker/stats.js";
import { FakeBroker } from "../../support/fake-broker.js";

const explain = (rig: FakeBroker, key = "a") => rig.run(rig.broker.explanation.explain(rig.queue(), key));
const reasons = async (rig: FakeBroker, key = "a") => (await explain(rig, key)).reasons;
const codes = async (rig: FakeBroker, key = "a") => (await reasons(rig, key)).map(({ code }) => code);
const stats = (rig: FakeBroker) => queueStats(rig.broker.core, rig.broker.messages, rig.queue(), 0, 0);
const activity = (rig: FakeBroker, key: string) => {
  rig.broker.core.pacer.readClocks();
  return rig.queue().activity.of(key);
};

async function holding(count: number, message = {}, config = {}) {
  const rig = await FakeBroker.with(config);
  await rig.fill(count, { key: "a", ...message });
  return rig;
}

describe("a key waits because", () => {
  test("it has nothing, or only what consumers hold", async () => {
    const rig = await holding(1);
    expect(await codes(rig, "stranger")).toEqual(["empty"]);
    await rig.take(5);
    expect(await reasons(rig)).toMatchObject([
      { code: "in-flight", text: "Nothing waits: it has 1 message with consumers." },
    ]);
    await expect(explain(rig, "")).rejects.toThrow("fairness key");
  });

  test("the queue or the key is paused, or nobody consumes, and each is named", async () => {
    const rig = await holding(2);
    await rig.clock.advance(1500);
    expect(await explain(rig)).toMatchObject({
      reasons: [{ code: "no-consumer" }],
      stats: { pendingCount: 2 },
      oldestPendingMs: 1500,
    });
    await rig.run(rig.broker.queues.setKey("q", "a", { paused: true }));
    await rig.run(rig.broker.queues.pause("q", true));
    expect(await codes(rig)).toEqual(["queue-paused", "key-paused", "no-consumer"]);
    await rig.take(1);
    await rig.run(rig.broker.queues.pause("q", false));
    expect(await codes(rig)).toEqual(["key-paused"]);
  });

  test.each([
    [{ maxInFlightPerKey: 2 }, "in-flight-cap", "cap of 2 messages"],
    [{ ordered: true }, "ordered", "still with a consumer"],
  ])("the queue has %j", async (config, code, words) => {
    const rig = await holding(3, {}, config);
    await rig.take(10);
    expect(await reasons(rig)).toMatchObject([{ code, text: expect.stringContaining(words) }]);
  });

  test("a bucket is empty, and the message goes when it said", async () => {
    const rig = await holding(2, { throttles: ["slow", "roomy"] });
    await rig.throttle("slow", "0.5,1");
    await rig.throttle("roomy", "100,100");
    const consumer = await rig.take(10);
    await rig.clock.advance(500);
    const text = "It waits for the throttle slow (0.5 a second). The next token comes in 1.5 s.";
    expect(await reasons(rig)).toEqual([{ code: "throttled", throttleKey: "slow", waitMs: 1500, text }]);
    await rig.clock.advance(1499);
    expect(consumer.received).toHaveLength(1);
    await rig.clock.advance(1);
    expect(consumer.received).toHaveLength(2);
  });

  test("it shares a bucket with other keys", async () => {
    const rig = await FakeBroker.with();
    await rig.throttle("api", "1,1");
    await rig.fill(9, (index) => ({ key: "abc"[index % 3], throttles: ["api"] }));
    await rig.take(10);
    expect((await reasons(rig))[0].text).toMatch("3 keys share it by weight");
  });

  test("it is in line at a bucket, even while that holds a token", async () => {
    const keys = [..."abcdefghij"];
    const rig = await FakeBroker.with();
    await rig.throttle("api", "100,100");
    await rig.fill(300, (index) => ({ key: keys[index % 10], throttles: ["api"] }));
    await rig.take(105);
    for (let step = 0; step < 20; step++) {
      await rig.clock.advance(7);
      for (const key of keys) expect(await codes(rig, key)).toEqual(["throttled"]);
    }
    expect((await reasons(rig))[0].text).toMatch(/A token is there.* Every consumer is busy\.$/);
  });

  test("a bucket has no rate, or is paused", async () => {
    const rig = await holding(1, { throttles: ["api"] });
    await rig.throttle("api", "0");
    await rig.take(1);
    expect(await reasons(rig)).toMatchObject([{ code: "throttled", throttleKey: "api", waitMs: undefined }]);

    const other = await holding(1, { throttles: ["unlimited"] });
    const consumer = await other.take(1);
    await consumer.settle("nack", consumer.received[0], { pauseThrottle: "unlimited", pauseMs: 90_000 });
    expect(await reasons(other)).toMatchObject([
      { code: "throttle-paused", waitMs: 90_000, text: expect.stringContaining("another 1.5 min") },
    ]);
  });

  test("one lane is throttled while another takes its turn", async () => {
    const rig = await holding(1, { throttles: ["api"] });
    await rig.throttle("api", "0");
    await rig.fill(2, { key: "a" });
    await rig.take(1);
    expect(await codes(rig)).toEqual(["throttled", "turn"]);
  });

  test("its messages are not due", async () => {
    const rig = await holding(2, { delayMs: 7_200_000 });
    await rig.take(1);
    const text = "It has 2 delayed messages; the oldest is due in 2 h.";
    expect(await reasons(rig)).toMatchObject([{ code: "delayed", waitMs: 7_200_000, text }]);
  });

  test.each([
    [false, 1, "It has 1 delayed message; the oldest is retried in 4 s."],
    [true, 3, "The queue is ordered, and this key is behind a message that is retried in 4 s."],
  ])("of a retry (ordered: %s)", async (ordered, count, text) => {
    const rig = await holding(count, {}, { ordered });
    const consumer = await rig.take(1);
    await consumer.settle("nack", consumer.received[0], { delayMs: 5000 });
    await rig.clock.advance(1000);
    expect(await reasons(rig)).toMatchObject([{ code: "retry", waitMs: 4000, text }]);
  });

  test("its messages were lost before, and the consumer holds one such", async () => {
    const rig = await holding(2);
    for (let round = 0; round < 2; round++) {
      (await rig.take(2)).disconnect();
      await rig.clock.advance(10_000);
    }
    expect((await rig.take(5)).received).toHaveLength(1);
    expect(await codes(rig)).toEqual(["lost-before"]);
  });

  test("it is taking turns, with the share that its weight earns among the ready keys", async () => {
    const rig = await holding(5);
    await rig.take(1);
    expect(await reasons(rig)).toMatchObject([
      { code: "turn", text: "It is next: no other key is ready. Every consumer is busy." },
    ]);
    await rig.fill(5, { key: "b", weight: 3 });
    await rig.fill(5, { key: "later", delayMs: 60_000 });
    await rig.fill(5, { key: "paused" });
    await rig.run(rig.broker.queues.setKey("q", "paused", { paused: true }));
    expect((await reasons(rig))[0].text).toMatch("with 1 other key; its weight earns it 25%.");
  });

  test("it is taking turns, and a throttled key is no rival", async () => {
    const rig = await FakeBroker.with();
    await rig.throttle("api", "0");
    await rig.fill(5, { key: "held", throttles: ["api"] });
    await rig.fill(5, { key: "a" });
    await rig.take(1);
    expect((await reasons(rig))[0].text).toMatch("It is next");
  });
});

describe("recent activity", () => {
  test("gives each key its share of deliveries, the busiest first", async () => {
    const rig = await holding(100);
    await rig.fill(100, { key: "b", weight: 3 });
    await rig.take(40);
    expect(await stats(rig)).toMatchObject({
      recentDeliveries: 40,
      busiestKeys: [
        { key: "b", deliveries: 30, share: 0.75 },
        { key: "a", deliveries: 10, share: 0.25 },
      ],
    });
  });

  test("takes percentiles over the last 200 waits", async () => {
    const rig = await holding(300);
    const consumer = rig.work(1, 10);
    await rig.clock.advance(5000);
    const waits = consumer.received.map(({ atMs }) => atMs - consumer.received[0].atMs).slice(100);
    expect(waits).toHaveLength(200);
    expect(activity(rig, "a")).toMatchObject({ waitP50Ms: waits[99], waitP99Ms: waits[197] });
  });

  test("does not count a delay as waiting", async () => {
    const rig = await holding(1, { delayMs: 3000 });
    await rig.clock.advance(3250);
    await rig.take(1);
    expect(activity(rig, "a")).toMatchObject({ waitP50Ms: 250, waitP99Ms: 250 });
  });

  test("counts a delivery for 5 to 10 seconds, and keeps its wait for a minute", async () => {
    const rig = await holding(1);
    rig.work(1);
    await rig.clock.advance(4999);
    expect(activity(rig, "a")).toMatchObject({ deliveries: 1, share: 1 });
    await rig.clock.advance(5001);
    expect(await stats(rig)).toMatchObject({ recentDeliveries: 0, busiestKeys: [] });
    await rig.clock.advance(49_000);
    expect(activity(rig, "a")).toMatchObject({ deliveries: 0, share: 0, waitP50Ms: 0 });
    await rig.clock.advance(11_000);
    expect(activity(rig, "a")).toMatchObject({ deliveries: 0, waitP50Ms: undefined });
  });

  test("admits that it lost track among many keys, and tracks a key that is asked about", async () => {
    const rig = await FakeBroker.with();
    await rig.fill(2100, (index) => ({ key: `k${index}` }));
    await rig.take(5000);
    expect((await stats(rig)).recentDeliveries).toBe(2100);
    expect((await stats(rig)).busiestKeys).toHaveLength(20);
    expect(activity(rig, "k2099")).toBeUndefined();
    // Its one delivery was missed, so a share of 0 would be false.
    expect((await explain(rig, "k2099")).stats.activity).toBeUndefined();
    await rig.clock.advance(10_000);
    await rig.fill(2100, (index) => ({ key: `k${index}` }));
    expect(activity(rig, "k2099")).toMatchObject({ deliveries: 1, share: 1 / 2100 });
  });
});
