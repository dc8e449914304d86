import { describe, expect, test } from "vitest";
import { FakeBroker, type FakeConsumer } from "../../support/fake-broker.js";

async function throttled(limits: Record<string, string>, config = {}) {
  const rig = await FakeBroker.with(config);
  for (const [key, limit] of Object.entries(limits)) await rig.throttle(key, limit);
  return rig;
}

function times({ received }: FakeConsumer): number[] {
  return received.map(({ atMs }) => atMs);
}

function expectNear(actual: number, expected: number, slack: number): void {
  expect(Math.abs(actual - expected), `${actual} should be near ${expected}`).toBeLessThanOrEqual(slack);
}

describe("a limit", () => {
  test.each([
    ["10,3", [0, 0, 0, 100, 200]],
    ["0.5,1", [0, 2000, 4000, 6000, 8000]],
    ["2", [0, 0, 500, 1000, 1500]],
    ["0,100", []],
  ])("of %s delivers at %j", async (limit, expected) => {
    const rig = await throttled({ api: limit });
    await rig.fill(5, { throttles: ["api"] });
    await rig.restart();
    const consumer = rig.work(10);
    await rig.clock.advance(10_000);
    expect(times(consumer)).toEqual(expected);
  });

  test.each(["", "fast", "-1,5", "1,2,3", "5,0.5", "1e13", "NaN", "5,"])(
    "of %j is refused",
    async (limit) => {
      await expect(throttled({ api: limit })).rejects.toThrow("invalid throttle");
    },
  );

  test("applies at once to waiting messages when it is set, changed or removed", async () => {
    const rig = await throttled({});
    await rig.fill(100, { throttles: ["api"] });
    await rig.throttle("api", "0.001,1");
    const consumer = rig.work(100);
    await rig.clock.advance(1000);
    await rig.throttle("api", "10,50");
    await rig.clock.advance(1000);
    expect(consumer.received).toHaveLength(11);
    await rig.throttle("api", "0");
    await rig.clock.advance(1000);
    expect(consumer.received).toHaveLength(11);
    await rig.run(rig.broker.config.delete("throttle.api"));
    expect(consumer.received).toHaveLength(100);
  });

  test.each([-3_600_000, 3_600_000])("and a lease ignore a wall clock jump of %i", async (jumpMs) => {
    const rig = await throttled({ api: "1,5" });
    await rig.fill(20, { throttles: ["api"], ttlMs: 60_000 });
    const consumer = await rig.take(100);
    rig.clock.wallOffsetMs += jumpMs;
    await rig.clock.advance(2000);
    expect(times(consumer)).toEqual([0, 0, 0, 0, 0, 1000, 2000]);
    expect(rig.info().counters).toMatchObject({ lost: 0, expired: 0 });
  });

  test("lets the broker sleep between tokens", async () => {
    const rig = await throttled({ api: "0.1,1" });
    await rig.fill(1000, (i) => ({ key: `key ${i}`, throttles: ["api"] }));
    const consumer = rig.work(10);
    await rig.clock.advance(100_000);
    expect(consumer.received).toHaveLength(11);
    // One for each token, and one to see whether the new bucket is in use.
    expect(rig.clock.wakeUps).toBeLessThanOrEqual(11);
  });

  test("does not hold dead letters", async () => {
    const rig = await throttled({ api: "0.001,1" });
    await rig.enqueue({ throttles: ["api"] });
    const consumer = await rig.take(1);
    await consumer.settle("nack", consumer.received[0], { deadLetter: true });
    expect((await rig.take(1, "q.dlq")).received).toHaveLength(1);
  });
});

describe("several buckets", () => {
  test("a throttled lane does not hold up its key's other lanes", async () => {
    const rig = await throttled({ stopped: "0", open: "5,5" });
    await rig.fill(4, (i) => ({ throttles: [["stopped"], [], ["open"], ["stopped", "open"]][i] }));
    expect((await rig.take(10)).payloads).toEqual(["1", "2"]);
  });

  test("a message takes a token from all of its buckets or from none", async () => {
    const rig = await throttled({ scarce: "0.001,1", ample: "0.002,5" });
    await rig.fill(3, { key: "both", throttles: ["ample", "scarce"] });
    const consumer = await rig.take(100);
    await rig.fill(10, { key: "one", throttles: ["ample"] });
    expect([consumer.count("both"), consumer.count("one")]).toEqual([1, 4]);
  });

  test.each([
    ["10,1", "10,1"],
    ["10,1", "7,1"],
    ["10,5", "30,5"],
  ])("one that needs two saturated buckets (%s and %s) is not starved", async (x, y) => {
    const rig = await throttled({ x, y });
    for (const key of "xy") await rig.fill(1000, { key, throttles: [key] });
    const consumer = rig.work(10);
    await rig.clock.advance(33);
    await rig.fill(1000, { key: "both", throttles: ["x", "y"] });
    await rig.clock.advance(20_000);
    for (const key of ["both", "x", "y"]) expect(consumer.count(key), key).toBeGreaterThanOrEqual(40);
  });

  test.each(["0", "0.1,1"])("a bucket at %s does not block the users of a fast one", async (slow) => {
    const rig = await throttled({ slow, fast: "100,1" });
    await rig.fill(100, { key: "both", throttles: ["fast", "slow"] });
    await rig.fill(3000, { key: "fast", throttles: ["fast"] });
    const consumer = rig.work(10);
    await rig.clock.advance(21_000);
    expect(consumer.count("both")).toBe(slow === "0" ? 0 : 3);
    expect(consumer.received).toHaveLength(2101);
  });
});

describe("a bucket that queues share", () => {
  async function twoQueues() {
    const rig = await throttled({ api: "20,1" }, { visibilityTimeoutMs: 600_000 });
    await rig.create("r");
    for (const queue of "qr") await rig.fill(1000, { throttles: ["api"] }, queue);
    return rig;
  }

  test("is split by the weights of their keys, and within a queue by cost too", async () => {
    const rig = await twoQueues();
    await rig.fill(1000, { key: "dear", cost: 9, throttles: ["api"] });
    const [two, one] = [rig.work(5), rig.work(5, 0, "r")];
    await rig.clock.advance(15_000);
    expectNear(one.received.length, 100, 2);
    expectNear(two.count("default"), 180, 3);
    expectNear(two.count("dear"), 20, 2);
  });

  test("is split evenly", async () => {
    const rig = await twoQueues();
    const both = [rig.work(5), rig.work(5, 0, "r")];
    await rig.clock.advance(10_000);
    for (const { received } of both) expectNear(received.length, 100, 1);
  });

  test.each(["no", "a stuck", "a departed"])("is not wasted on a queue with %s consumer", async (kind) => {
    const rig = await twoQueues();
    const idle = kind === "no" ? undefined : await rig.take(kind === "a stuck" ? 2 : 5);
    const consumer = rig.work(5, 0, "r");
    await rig.clock.advance(200);
    if (kind === "a departed") idle?.disconnect();
    await rig.clock.advance(9800);
    expect(consumer.received.length + (idle?.received.length ?? 0)).toBe(201);
  });

  test("gives a queue with a busy consumer what it can use, and the rest to the other", async () => {
    const rig = await twoQueues();
    const [busy, quick] = [rig.work(1, 470), rig.work(5, 0, "r")];
    await rig.clock.advance(10_000);
    expectNear(busy.received.length, 20, 1);
    expect(busy.received.length + quick.received.length).toBe(201);
  });

  test("does not starve a queue whose consumer is kept busy by unthrottled messages", async () => {
    const rig = await twoQueues();
    await rig.fill(1000, { key: "free" });
    const [busy, quick] = [rig.work(1, 130), rig.work(5, 0, "r")];
    await rig.clock.advance(20_000);
    expect(busy.count("default")).toBeGreaterThanOrEqual(30);
    expect(quick.received.length).toBeGreaterThanOrEqual(200);
  });
});

describe("keys share a bucket by weight", () => {
  test.each([
    ["with punctual timers", 0, 1, 0],
    ["with late timers", 45, 1, 0],
    ["when one has many lanes", 0, 50, 0],
    ["when the consumer is as slow as the bucket", 0, 1, 10],
    ["when the consumer is slower than the bucket", 0, 1, 16],
  ])("%s", async (_name, lateMs, lanes, jobMs) => {
    const rig = await throttled({ api: "100,10" });
    rig.clock.lateMs = () => lateMs;
    await rig.fill(1000, (i) => ({ key: "1", throttles: ["api", `lane ${i % lanes}`] }));
    for (const weight of [2, 5]) await rig.fill(1000, { key: String(weight), weight, throttles: ["api"] });
    const consumer = rig.work(jobMs === 0 ? 100 : 1, jobMs);
    await rig.clock.advance(8000);
    const total = consumer.received.length;
    expect(total).toBeGreaterThanOrEqual(jobMs > 10 ? 500 : 800);
    for (const weight of [1, 2, 5]) expectNear(consumer.count(String(weight)), (total * weight) / 8, 5);
  });
});

test("a family gives each key a bucket, an exact setting wins, and idle buckets are freed", async () => {
  const rig = await throttled({ "tenant:*": "1,2", "tenant:big": "1,4", "tenant:eu:*": "1,1" });
  const keys = ["tenant:a", "tenant:b", "tenant:big", "tenant:eu:a", "other"];
  for (const key of keys) await rig.fill(5, { key, throttles: [key] });
  const consumer = rig.work(100);
  await rig.clock.advance(0);
  expect(keys.map((key) => consumer.count(key))).toEqual([2, 2, 4, 1, 5]);
  await rig.clock.advance(10_000);
  expect(rig.broker.core.scheduler.throttles.buckets.size).toBe(0);
});

describe("a throttle pause", () => {
  test("by the operator survives a restart, and ends with no burst", async () => {
    const rig = await throttled({ api: "10,10" });
    await rig.run(rig.broker.pauses.set("api", 30_000));
    await rig.fill(3, { throttles: ["api"] });
    await rig.restart(10_000);
    const consumer = rig.work(10);
    await rig.clock.advance(60_000);
    expect(times(consumer)).toEqual([30_000, 30_100, 30_200]);
  });

  test("can be ended early, also on a key with no limit", async () => {
    const rig = await throttled({});
    await rig.run(rig.broker.pauses.set("api", 30_000));
    await rig.fill(3, { throttles: ["api"] });
    const consumer = rig.work(10);
    await rig.clock.advance(5);
    await rig.run(rig.broker.pauses.set("api", 0));
    expect(times(consumer)).toEqual([5, 5, 5]);
  });

  const onFailureScript = `function on_failure() return { action = "retry", pause_throttle = "api", pause_ms = 700 } end`;
  test.each([
    ["a nack", {}, { pauseThrottle: "api", pauseMs: 700 }],
    ["on_failure", { onFailureScript }, {}],
  ])("from %s holds the key's other messages and costs no attempt", async (_name, config, options) => {
    const rig = await throttled({}, { ...config, maxAttempts: 1 });
    await rig.enqueue({ throttles: ["api"] });
    const consumer = await rig.take(10);
    await consumer.settle("nack", consumer.received[0], options);
    await rig.enqueue({ throttles: ["api"] });
    await rig.clock.advance(1000);
    expect(times(consumer)).toEqual([0, 700, 700]);
    expect(consumer.received[1].attempts).toBe(0);
  });

  test("is refused on a nack whose message does not have the key", async () => {
    const rig = await throttled({});
    await rig.enqueue();
    const consumer = await rig.take(1);
    const options = { pauseThrottle: "api", pauseMs: 700 };
    expect(await consumer.settle("nack", consumer.received[0], options)).toBe("INVALID_ARGUMENT");
  });
});
