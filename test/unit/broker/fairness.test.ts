import { describe, expect, test } from "vitest";
import { FakeBroker, type FakeConsumer } from "../../support/fake-broker.js";

async function order(rig: FakeBroker, count: number): Promise<string> {
  return (await rig.take(count)).keys.join("");
}

describe("round robin", () => {
  test("10 each from three tenants are within the first 41, behind 1,000 of another", async () => {
    const rig = await FakeBroker.with();
    await rig.fill(1000, { key: "noisy" });
    for (const key of "abc") await rig.fill(10, { key });
    const consumer = await rig.take(41);
    expect([..."abc"].map((key) => consumer.count(key))).toEqual([10, 10, 10]);
  });

  test.each([1, 7, 1000])(
    "weights 1 to 5 hold within one round in any window, at prefetch %i",
    async (prefetch) => {
      const rig = await FakeBroker.with();
      const weights = [1, 2, 3, 4, 5];
      for (const weight of weights) await rig.fill(20 * weight, { key: String(weight), weight });
      const consumer = rig.work(prefetch, 1);
      await rig.clock.advance(1000);
      expect(consumer.keys).toHaveLength(300);
      for (const weight of weights) {
        let served = 0;
        // The largest error of any window is the spread of the errors of all prefixes.
        const errors = consumer.keys.map((key, i) => {
          if (key === String(weight)) served++;
          return served - ((i + 1) * weight) / 15;
        });
        expect(Math.max(...errors) - Math.min(...errors)).toBeLessThanOrEqual(weight);
      }
    },
  );

  test("a turn is weight × quantum, and the broker's quantum is the default", async () => {
    for (const rig of [await FakeBroker.with({ quantum: 2 }), await FakeBroker.with({}, { quantum: 2 })]) {
      await rig.fill(20, { key: "a" });
      await rig.fill(20, { key: "b", weight: 2 });
      expect(await order(rig, 12)).toBe("aabbbbaabbbb");
    }
  });

  test("a key's oldest message goes first, also one that comes back", async () => {
    const rig = await FakeBroker.with();
    await rig.fill(5);
    const first = await rig.take(3);
    rig.broker.cancel(first.stream);
    for (const index of [2, 0, 1]) await first.settle("release", first.received[index]);
    expect((await rig.take(5)).payloads.join("")).toBe("01234");
  });

  test("a key header needs no hook, and an empty key is freed", async () => {
    const rig = await FakeBroker.with({ onEnqueueScript: "", keyHeader: "key" });
    await rig.fill(4, (i) => ({ key: "aabb"[i] }));
    const consumer = rig.work(4);
    await rig.clock.advance(0);
    expect(consumer.keys.join("")).toBe("abab");
    expect(rig.info().activeFairnessKeys).toBe(0);
  });

  test("a message spends its cost", async () => {
    const rig = await FakeBroker.with();
    await rig.fill(100, { key: "dear", cost: 10 });
    await rig.fill(200, { key: "cheap" });
    expect((await rig.take(110)).count("dear")).toBe(10);
  });
});

describe("charge time", () => {
  function slowShare(consumer: FakeConsumer): number {
    const slowMs = consumer.count("slow") * 200;
    return slowMs / (slowMs + consumer.count("quick") * 10);
  }

  test.each([
    [1, 1, 0.5],
    [1, 1000, 0.5],
    [3, 1, 0.75],
  ])(
    "200 ms jobs of weight %i at quantum %i get %f of 8 workers beside 10 ms jobs",
    async (weight, quantum, share) => {
      const rig = await FakeBroker.with({ charge: "time", quantum });
      await rig.fill(1000, { key: "slow", weight });
      await rig.fill(10_000, { key: "quick" });
      const consumer = rig.work(8, ({ fairnessKey }) => (fairnessKey === "slow" ? 200 : 10));
      await rig.clock.advance(10_000);
      expect(slowShare(consumer)).toBeCloseTo(share, 1);
    },
  );

  test.each(["100,150", "500,10", "300,3"])("holds when both tenants need a bucket of %s", async (limit) => {
    const rig = await FakeBroker.with({ charge: "time" });
    await rig.throttle("api", limit);
    await rig.fill(500, { key: "slow", throttles: ["api"] });
    await rig.fill(5000, { key: "quick", throttles: ["api"] });
    const consumer = rig.work(8, ({ fairnessKey }) => (fairnessKey === "slow" ? 200 : 10));
    await rig.clock.advance(10_000);
    expect(slowShare(consumer)).toBeCloseTo(0.5, 1);
  });

  test("holds under an in-flight cap when a worker asks for more before its ack is committed", async () => {
    const rig = await FakeBroker.with({ charge: "time", maxInFlightPerKey: 6 });
    await rig.fill(500, { key: "slow" });
    await rig.fill(5000, { key: "quick" });
    rig.store.latencyMs = () => 0.1;
    const consumer = rig.open(8, "q", { window: false });
    consumer.onMessage = (message) =>
      rig.clock.after(message.fairnessKey === "slow" ? 200 : 10, () => {
        void consumer.send("ack", message);
        rig.broker.flow(consumer.stream, 1);
      });
    await rig.clock.advance(10_000);
    expect(slowShare(consumer)).toBeCloseTo(0.5, 1);
  });
});

describe("an in-flight cap", () => {
  test.each([{ ordered: true }, { maxInFlightPerKey: 1 }])("of %j keeps weights", async (config) => {
    const rig = await FakeBroker.with(config);
    await rig.fill(2000, (i) => ({ key: `${i % 2 ? "heavy" : "light"} ${i % 10}`, weight: i % 2 ? 5 : 1 }));
    const consumer = rig.work(2, 5);
    await rig.clock.advance(2000);
    const heavy = consumer.keys.filter((key) => key.startsWith("heavy"));
    expect(heavy.length / consumer.keys.length).toBeCloseTo(5 / 6, 1);
  });

  test.each(["ack", "nack", "release", "dead letter", "expiry", "disconnect"] as const)(
    "gives its slot back after %s",
    async (ending) => {
      const rig = await FakeBroker.with({ maxInFlightPerKey: 2 });
      await rig.fill(10, { key: "a" });
      const first = await rig.take(1);
      rig.broker.cancel(first.stream);
      await rig.clock.advance(1);
      const second = await rig.take(10);
      expect(second.received).toHaveLength(1);
      if (ending === "disconnect") first.disconnect();
      else if (ending === "dead letter") await first.settle("nack", first.received[0], { deadLetter: true });
      else if (ending !== "expiry") await first.settle(ending, first.received[0]);
      await rig.clock.advance(ending === "expiry" ? 29_999 : 0);
      expect(second.received).toHaveLength(2);
    },
  );
});

describe("ordered", () => {
  test("keys run in parallel, each one message at a time, and a retry holds its place", async () => {
    const rig = await FakeBroker.with({ ordered: true });
    await rig.fill(4, (i) => ({ key: "aabb"[i] }));
    const consumer = await rig.take(10);
    await consumer.settle("nack", consumer.received[0], { delayMs: 500 });
    await consumer.settle("ack", consumer.received[1]);
    await rig.clock.advance(500);
    expect(consumer.payloads.join("")).toBe("0230");
    await consumer.settle("nack", consumer.received[3], { deadLetter: true });
    expect(consumer.payloads.join("")).toBe("02301");
  });

  test("a delayed or throttled message holds back the rest of its key, also after a restart", async () => {
    const rig = await FakeBroker.with({ ordered: true });
    await rig.throttle("api", "0");
    await rig.fill(
      4,
      (i) => [{ key: "a", delayMs: 100 }, { key: "a" }, { key: "b", throttles: ["api"] }, { key: "b" }][i],
    );
    await rig.restart();
    const consumer = rig.work(10);
    await rig.clock.advance(100);
    expect(consumer.payloads.join("")).toBe("01");
  });

  test("refuses what it cannot honour", async () => {
    const rig = await FakeBroker.with({ ordered: true });
    await expect(rig.enqueue({ priority: 1 })).rejects.toThrow("cannot have a priority");
    await expect(rig.create("r", { ordered: true, maxInFlightPerKey: 2 })).rejects.toThrow(
      "cannot be above 1",
    );
    await expect(rig.create("r", { ordered: true, priorityScope: "queue" })).rejects.toThrow("no priorities");
    await rig.create("wide");
    await rig.run(rig.broker.queues.setKey("wide", "a", { maxInFlight: 2 }));
    await expect(rig.broker.queues.update("wide", { ordered: true })).rejects.toThrow("its key a has");
    await rig.enqueue();
    await expect(rig.broker.queues.update("q", { ordered: false })).rejects.toThrow(
      "only while the queue is empty",
    );
  });
});

test.each([
  ["key", "0231"],
  ["queue", "2301"],
])("priority with scope %s gives the order %s", async (priorityScope, expected) => {
  const rig = await FakeBroker.with({ priorityScope });
  await rig.fill(
    4,
    (i) => [{ key: "a" }, { key: "b" }, { key: "b", priority: 9 }, { key: "b", priority: 5 }][i],
  );
  await rig.restart();
  const { payloads } = await rig.take(4);
  expect(payloads.join("")).toBe(expected);
});

describe("overrides reach the backlog and survive a restart:", () => {
  test.each([
    [{ weight: 3 }, "aaabaaab"],
    [{ maxInFlight: 1 }, "abbbbbbb"],
    [{ paused: true }, "bbbbbbbb"],
  ])("%o", async (override, expected) => {
    const rig = await FakeBroker.with();
    for (const key of "ab") await rig.fill(20, { key });
    await rig.run(rig.broker.queues.setKey("q", "a", override));
    expect(await order(rig, 8)).toBe(expected);
    await rig.restart();
    expect(await order(rig, 8)).toBe(expected);
  });

  test("a paused queue takes messages and delivers none until it resumes", async () => {
    const rig = await FakeBroker.with();
    await rig.run(rig.broker.queues.pause("q", true));
    await rig.enqueue();
    await rig.restart();
    const consumer = await rig.take(1);
    expect(consumer.received).toHaveLength(0);
    await rig.run(rig.broker.queues.pause("q", false));
    expect(consumer.received).toHaveLength(1);
  });
});

test("a new key inherits nothing from the keys that came and went before it", async () => {
  const rig = await FakeBroker.with();
  await rig.throttle("held", "0");
  await rig.enqueue({ key: "stays", throttles: ["held"] });
  await rig.run(rig.broker.queues.setKey("q", "gone", { paused: true }));
  await rig.enqueue({ key: "gone", weight: 9, priority: 7, throttles: ["held"] });
  await rig.run(rig.broker.backlog.purge(rig.queue(), "gone"));

  await rig.enqueue({ key: "new" });
  const { received } = await rig.take(1);
  expect(received).toMatchObject([{ fairnessKey: "new", weight: 1 }]);
  expect(received[0].details).toEqual({});
});
