import { describe, expect, test } from "vitest";
import { FakeBroker } from "../../support/fake-broker.js";

async function slowBroker(config = {}) {
  const rig = await FakeBroker.with(config);
  rig.store.latencyMs = () => 5;
  return rig;
}

describe("while a commit is in progress", () => {
  test.each([true, false])("messages that arrive follow ordered = %s", async (ordered) => {
    const rig = await slowBroker({ ordered: !ordered });
    const update = rig.broker.queues.update("q", { ordered });
    await rig.clock.advance(1);
    await rig.fill(3);
    await update;
    expect((await rig.take(10)).received).toHaveLength(ordered ? 1 : 3);
  });

  test("a change of ordered that fails leaves no trace", async () => {
    const rig = await slowBroker();
    rig.store.failOnce();
    await expect(rig.run(rig.broker.queues.update("q", { ordered: true }))).rejects.toThrow("storage");
    await rig.fill(3);
    expect((await rig.take(10)).received).toHaveLength(3);
  });

  test.each([{ maxDepth: 1 }, { maxDepthPerKey: 1 }])("a redrive keeps its room under %o", async (limit) => {
    const rig = await slowBroker(limit);
    await rig.enqueue();
    const consumer = await rig.take(1);
    await consumer.settle("nack", consumer.received[0], { deadLetter: true });
    const redrive = rig.broker.backlog.redrive(rig.queue("q.dlq"), 0, "", undefined);
    await rig.clock.advance(1);
    await expect(rig.enqueue()).rejects.toThrow("full");
    expect(await redrive).toBe(1);
    expect(rig.info().depth).toBe(1);
  });

  test("a nack's pause outlasts an operator's earlier resume", async () => {
    const rig = await slowBroker();
    await rig.enqueue({ throttles: ["api"] });
    const consumer = await rig.take(1);
    void rig.broker.pauses.set("api", 0);
    await rig.clock.advance(1);
    await consumer.settle("nack", consumer.received[0], { pauseThrottle: "api", pauseMs: 30_000 });
    rig.store.latencyMs = () => 0;
    await rig.clock.advance(30_000);
    expect(consumer.received.map(({ atMs }) => atMs)).toEqual([10, 30_011]);
  });

  test("a pause that fails leaves the earlier one to end and be erased", async () => {
    const rig = await slowBroker();
    await rig.run(rig.broker.pauses.set("api", 1000));
    rig.store.failOnce();
    await expect(rig.run(rig.broker.pauses.set("api", 5000))).rejects.toThrow("storage");
    await rig.clock.advance(2000);
    expect(rig.store.catalog.has("pause/api")).toBe(false);
  });

  test("a clean stop also writes what the last commit set off", async () => {
    const rig = await slowBroker({ maxDepth: 1, overflow: "drop-oldest" });
    await rig.enqueue({ payload: "old" });
    void rig.offer([{ payload: "new" }]);
    await rig.run(rig.broker.close());
    rig.store.latencyMs = () => 0;
    await rig.restart();
    expect((await rig.take(10)).payloads).toEqual(["new"]);
  });
});

test.each([-3_600_000, 3_600_000])(
  "an enqueue that waits for room ignores a clock jump of %i",
  async (jumpMs) => {
    const rig = await FakeBroker.with({ maxDepth: 1, overflow: "wait" });
    await rig.enqueue({ payload: "first" });
    const consumer = await rig.take(10);
    void rig.offer([{ payload: "second", delayMs: 1000, ttlMs: 60_000 }]);
    await rig.clock.advance(100);
    rig.clock.wallOffsetMs += jumpMs;
    await consumer.settle("ack", consumer.received[0]);
    await rig.clock.advance(2000);
    expect(consumer.received[1]).toMatchObject({ payload: "second", atMs: 1000 });
  },
);

test("an old holder with no token is refused also after a dead letter and a redrive", async () => {
  const rig = await FakeBroker.with({ maxLostDeliveries: 1 });
  await rig.enqueue();
  const old = rig.open(1, "q", { window: false });
  await rig.clock.advance(30_000);
  await rig.run(rig.broker.backlog.redrive(rig.queue("q.dlq"), 0, "", undefined));
  expect((await rig.take(1)).received).toHaveLength(1);
  expect(await old.settle("ack", { ...old.received[0], token: 0 })).toBe("NOT_LEASED");
});

test("a redrive of one id into a full queue says that it is full", async () => {
  const rig = await FakeBroker.with({ maxDepth: 1 });
  const { id } = await rig.enqueue();
  const consumer = await rig.take(1);
  await consumer.settle("nack", consumer.received[0], { deadLetter: true });
  await rig.enqueue();
  await expect(
    rig.run(rig.broker.backlog.redrive(rig.queue("q.dlq"), 0, id, undefined)),
  ).rejects.toMatchObject({
    code: "QUEUE_FULL",
  });
});

test("under charge time, giving back a delivery that was free earns nothing", async () => {
  const rig = await FakeBroker.with({ charge: "time" });
  await rig.throttle("api", "100,1");
  await rig.enqueue({ key: "a", throttles: ["api"] });
  const consumer = rig.open(1);
  consumer.onMessage = (message) => rig.clock.after(1, () => consumer.send("release", message));
  await rig.clock.advance(2000);
  expect(consumer.received.length).toBeGreaterThan(100);
  expect(rig.queue().fair.flows.get("a")?.deficit).toBeLessThanOrEqual(1);
});
