import { describe, expect, test } from "vitest";
import { Refusal } from "../../../src/wire/errors.js";
import { FakeBroker, type Outgoing } from "../../support/fake-broker.js";

async function outcomes(rig: FakeBroker, messages: Outgoing[]): Promise<string[]> {
  const results = await rig.run(rig.offer(messages));
  return results.map((result) =>
    result instanceof Refusal ? result.code : result.dropped ? "dropped" : "ok",
  );
}

const keyed = (keys: string) => [...keys].map((key, i) => ({ key, payload: key + i }));

describe("depth limits", () => {
  test("say whether the key or the queue is full, and a key's own limit wins", async () => {
    const rig = await FakeBroker.with({ maxDepth: 3, maxDepthPerKey: 1 });
    await rig.run(rig.broker.queues.setKey("q", "b", { maxDepth: 2 }));
    expect(await outcomes(rig, keyed("aabbc"))).toEqual(["ok", "KEY_FULL", "ok", "ok", "QUEUE_FULL"]);
    expect(rig.info().counters.refused).toBe(2);
  });

  test("count pending, delayed and leased messages", async () => {
    const rig = await FakeBroker.with({ maxDepth: 3 });
    await rig.fill(3, (i) => ({ delayMs: i === 2 ? 1000 : 0 }));
    await rig.take(1);
    expect(rig.info()).toMatchObject({ pending: 1, delayed: 1, inFlight: 1 });
    expect(await outcomes(rig, [{}])).toEqual(["QUEUE_FULL"]);
  });

  test.each([
    ["drop-oldest", "ok", ["a2", "a3", "b0"]],
    ["drop-newest", "dropped", ["a1", "a2", "b0"]],
  ])("under %s drop only from the offending key", async (overflow, outcome, left) => {
    for (const limit of [{ maxDepthPerKey: 2 }, { maxDepth: 3 }]) {
      const rig = await FakeBroker.with({ overflow, ...limit });
      expect(await outcomes(rig, keyed("baaa"))).toEqual(["ok", "ok", "ok", outcome]);
      if ("maxDepth" in limit) expect(await outcomes(rig, keyed("bc"))).toEqual(["QUEUE_FULL", "QUEUE_FULL"]);
      expect(rig.info().counters.dropped).toBe(1);
      await rig.restart();
      expect((await rig.take(10)).payloads.sort()).toEqual(left);
    }
  });

  test("under drop-oldest spare a leased message, and drop nothing for an enqueue that fails", async () => {
    const rig = await FakeBroker.with({ overflow: "drop-oldest", maxDepth: 1 });
    await rig.enqueue({ payload: "kept" });
    rig.store.failOnce();
    expect(await outcomes(rig, [{}])).toEqual(["STORAGE"]);
    expect((await rig.take(1)).payloads).toEqual(["kept"]);
    expect(await outcomes(rig, [{}])).toEqual(["dropped"]);
  });

  test("under drop-oldest leave a dedupe key unused when its message is the one dropped", async () => {
    const rig = await FakeBroker.with({ overflow: "drop-oldest", maxDepth: 1 });
    await rig.enqueue();
    const consumer = await rig.take(1);
    expect(await outcomes(rig, [{ dedupeKey: "k" }])).toEqual(["dropped"]);
    await consumer.settle("ack", consumer.received[0]);
    await rig.restart();
    await rig.enqueue({ dedupeKey: "k" });
    expect(rig.info().depth).toBe(1);
  });

  test("under wait give a repeat the id of its twin, which took the only room", async () => {
    const rig = await FakeBroker.with({ overflow: "wait", maxDepth: 1, overflowWaitMs: 250 });
    await rig.enqueue();
    rig.work(1, 200);
    const [first, second] = await rig.fill(2, { dedupeKey: "k" });
    expect(second).toEqual({ id: first.id, duplicate: true });
  });

  test("under wait admit in order as room comes, time out, and let other keys by", async () => {
    const rig = await FakeBroker.with({ overflow: "wait", maxDepthPerKey: 1, overflowWaitMs: 250 });
    const consumer = rig.work(10, 100);
    rig.clock.after(10, () => rig.offer(keyed("b")));
    expect(await outcomes(rig, keyed("aaaa"))).toEqual(["ok", "ok", "ok", "KEY_FULL"]);
    expect(consumer.payloads).toEqual(["a0", "b0", "a1", "a2"]);
    expect(rig.clock.nowMs).toBe(250);
  });
});

describe("delay and TTL", () => {
  test("a delay, a delivery time and the queue's default all survive a restart", async () => {
    const rig = await FakeBroker.with({ delayMs: 300 });
    await rig.fill(
      4,
      (i) => [{}, { delayMs: 200 }, { deliverAtMs: rig.clock.wallMs() + 100 }, { delayMs: 0 }][i],
    );
    await rig.restart(50);
    const consumer = rig.work(10);
    await rig.clock.advance(1000);
    expect(consumer.received.map(({ payload, atMs }) => `${payload}@${atMs}`)).toEqual([
      "3@50",
      "2@100",
      "1@200",
      "0@300",
    ]);
  });

  test.each([
    ["dead-letter", 1],
    ["drop", 0],
  ])("an expired message frees its room under %s", async (onExpiry, dead) => {
    const rig = await FakeBroker.with({ ttlMs: 100, maxDepth: 1, onExpiry });
    await rig.enqueue({ delayMs: 60 });
    await rig.clock.advance(100);
    expect([rig.info().counters.expired, rig.info("q.dlq").depth]).toEqual([1, dead]);
    expect(await outcomes(rig, [{}])).toEqual(["ok"]);
  });

  test("a TTL does not end a lease, but no delivery follows it, even after a restart", async () => {
    const rig = await FakeBroker.with();
    await rig.fill(3, { ttlMs: 100 });
    const consumer = await rig.take(3);
    await rig.clock.advance(200);
    expect(await consumer.settle("ack", consumer.received[0])).toBe("ok");
    await consumer.settle("nack", consumer.received[1]);
    await rig.restart();
    expect([consumer.received.length, (await rig.take(3)).received.length]).toEqual([3, 0]);
    expect(rig.info("q.dlq").depth).toBe(2);
  });

  test("a TTL no longer than the delay is refused", async () => {
    const rig = await FakeBroker.with({ delayMs: 100 });
    await expect(rig.enqueue({ ttlMs: 100 })).rejects.toThrow("would expire before it is due");
  });
});

describe("a dedupe key", () => {
  test("returns the first id, also after an ack and a restart, until its window ends", async () => {
    const rig = await FakeBroker.with();
    const [{ id }, twin] = await rig.fill(2, { dedupeKey: "k" });
    expect(twin).toEqual({ id, duplicate: true });
    rig.work(1);
    await rig.clock.advance(0);
    await rig.restart(599_999);
    expect(await rig.enqueue({ dedupeKey: "k" })).toEqual({ id, duplicate: true });
    await rig.clock.advance(1);
    expect((await rig.enqueue({ dedupeKey: "k" })).id).not.toBe(id);
  });

  test("is not confirmed as a duplicate of a message whose commit fails", async () => {
    const rig = await FakeBroker.with();
    rig.store.latencyMs = () => 5;
    rig.store.failOnce();
    void rig.offer([{ dedupeKey: "k" }]);
    await rig.clock.advance(1);
    expect(await outcomes(rig, [{ dedupeKey: "k" }])).toEqual(["STORAGE"]);
    expect((await rig.enqueue({ dedupeKey: "k" })).duplicate).toBeUndefined();
  });
});

describe("on_enqueue", () => {
  const onEnqueueScript = `function on_enqueue(msg)
    local key = msg.headers.key
    if key == "e" then error("oops") end
    while key == "l" do end
    return { fairness_key = key, reject = key == "r" and "no thanks", priority = 7, cost = 2, delay_ms = 10 }
  end`;

  test("has the last word on options", async () => {
    const rig = await FakeBroker.with({ onEnqueueScript });
    await rig.enqueue({ priority: 1, cost: 9, deliverAtMs: rig.clock.wallMs() + 500 });
    const consumer = rig.open(1);
    await rig.clock.advance(1000);
    expect(consumer.received).toMatchObject([{ atMs: 10, details: { priority: 7, cost: 2 } }]);
  });

  test.each([
    ["reject", "HOOK_REFUSED"],
    ["default", "ok"],
  ])("that fails affects its own message alone, under %s", async (onHookError, outcome) => {
    const rig = await FakeBroker.with({ onEnqueueScript, onHookError });
    expect(await outcomes(rig, keyed("eeeear"))).toEqual([...Array(4).fill(outcome), "ok", "HOOK_REFUSED"]);
    expect(rig.info().counters.hookErrors).toBe(4);
  });

  test("opens its breaker for 10 s after three overruns", async () => {
    const rig = await FakeBroker.with({ onEnqueueScript });
    await outcomes(rig, keyed("lll"));
    await rig.clock.advance(9999);
    await expect(rig.enqueue()).rejects.toMatchObject({ code: "HOOK_REFUSED", retryable: true });
    await rig.clock.advance(1);
    expect(await outcomes(rig, keyed("a"))).toEqual(["ok"]);
  });
});

test("an encrypted queue stores no plaintext, keeps older keys working and refuses to open without them", async () => {
  const [older, newer] = [Buffer.alloc(32, 1), Buffer.alloc(32, 2)];
  const rig = await FakeBroker.with({ encrypt: true }, { encryptionKeys: [older] });
  await rig.enqueue({ payload: "top secret" });
  const consumer = await rig.take(1);
  await consumer.settle("nack", consumer.received[0], { deadLetter: true });
  expect(
    [...rig.store.segments.values()].map(({ records }) => /secret|weight/.test(records.toString())),
  ).toEqual([false]);
  rig.settings.encryptionKeys = [newer, older];
  await rig.restart();
  expect((await rig.take(1, "q.dlq")).payloads).toEqual(["top secret"]);
  for (const keys of [[], [newer]]) {
    rig.settings.encryptionKeys = keys;
    await expect(rig.restart()).rejects.toMatchObject({ code: "ENCRYPTION" });
  }
});

test("a large batch starts its commit early, and a small one waits for the rest of the input", async () => {
  const rig = await FakeBroker.with();
  await rig.clock.advance(0);
  const { journal } = rig.broker.core;
  const small = rig.offer([{}]);
  expect([journal.flushIfLarge(), rig.store.committing]).toEqual([false, false]);
  const large = rig.offer([{ payload: "x".repeat(200_000) }]);
  expect([journal.flushIfLarge(), rig.store.committing]).toEqual([true, true]);
  await rig.run(Promise.all([small, large]));
  await rig.restart();
  expect(rig.info().depth).toBe(2);
});
