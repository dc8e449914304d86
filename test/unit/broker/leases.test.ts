import { describe, expect, test } from "vitest";
import { enqueueItem, FakeBroker, settleItem } from "../../support/fake-broker.js";

/** The waits between the deliveries of one message that always fails. */
async function ladder(config = {}) {
  const rig = await FakeBroker.with(config);
  const { id } = await rig.enqueue();
  const consumer = rig.open(1);
  consumer.onMessage = (message) => void consumer.send("nack", message);
  await rig.clock.advance(3_600_000);
  const waits = consumer.received.slice(1).map(({ atMs }, i) => atMs - consumer.received[i].atMs);
  return { rig, id, waits };
}

describe("retries", () => {
  test("by default are immediate, then double from 100 ms to 60 s, and the 20th failure is dead-lettered", async () => {
    const { rig, id, waits } = await ladder();
    const doubling = [100, 200, 400, 800, 1600, 3200, 6400, 12_800, 25_600, 51_200];
    expect(waits).toEqual([0, ...doubling, ...Array(8).fill(60_000)]);
    await rig.restart();
    const [dead] = (await rig.take(1, "q.dlq")).received;
    expect(dead).toMatchObject({ id, attempts: 20, details: { lastError: "it failed" } });
  });

  test.each([
    [{ retry: "exponential", retryBaseMs: 10, retryCapMs: 50, maxAttempts: 5 }, [10, 20, 40, 50]],
    [{ retry: "linear", retryBaseMs: 10, maxAttempts: 4 }, [10, 20, 30]],
    [{ retry: "fixed", retryBaseMs: 10, maxAttempts: 3 }, [10, 10]],
    [{ retryScheduleMs: [0, 5000, 60_000] }, [0, 5000, 60_000]],
    [{ retryScheduleMs: [1, 2], maxAttempts: 5 }, [1, 2, 2, 2]],
    [{ maxAttempts: 1 }, []],
    [
      {
        maxAttempts: 3,
        onFailureScript: 'function on_failure() return { action = "retry", delay_ms = 7 } end',
      },
      [7, 7],
    ],
  ])("under %j wait %j", async (config, expected) => {
    const { rig, waits } = await ladder(config);
    expect(waits).toEqual(expected);
    expect(rig.info("q.dlq").depth).toBe(1);
  });

  test("with jitter vary within their fraction", async () => {
    const { waits } = await ladder({ retry: "fixed", retryBaseMs: 1000, retryJitter: 0.2 });
    expect(new Set(waits).size).toBeGreaterThan(10);
    expect(waits.filter((waitMs) => Math.abs(waitMs - 1000) > 200)).toEqual([]);
  });

  test("follow on_failure, or the queue's policy when it fails", async () => {
    const onFailureScript = `function on_failure(msg)
      if msg.attempts == 2 then error("oops") end
      return { action = msg.attempts < 4 and "retry" or "dlq", delay_ms = 7 }
    end`;
    const { rig, waits } = await ladder({ onFailureScript });
    expect(waits).toEqual([7, 100, 7]);
    expect(rig.info().counters).toMatchObject({ hookErrors: 1, deadLettered: 1 });
  });

  test("keep a nack's own delay, the attempts and the error across a restart", async () => {
    const rig = await FakeBroker.with();
    await rig.enqueue();
    const first = await rig.take(1);
    await first.settle("nack", first.received[0], { delayMs: 5000 });
    await rig.restart(1000);
    const second = rig.open(1);
    await rig.clock.advance(10_000);
    expect(second.received).toMatchObject([{ atMs: 5000, attempts: 1, details: { lastError: "it failed" } }]);
  });
});

describe("a lease", () => {
  test("that expires or disconnects adds an attempt, and a release does not", async () => {
    const rig = await FakeBroker.with({
      onFailureScript: `function on_failure() return { action = "dlq" } end`,
    });
    await rig.enqueue();
    const first = rig.open(1);
    await rig.clock.advance(30_000);
    await first.settle("release", first.received[1]);
    first.disconnect();
    const all = [...first.received, ...(await rig.take(1)).received];
    expect(all.map(({ atMs, attempts }) => [atMs, attempts])).toEqual([
      [0, 0],
      [30_000, 1],
      [30_000, 1],
      [30_000, 2],
    ]);
  });

  test("can be extended", async () => {
    const rig = await FakeBroker.with();
    await rig.enqueue();
    const consumer = rig.open(1);
    await rig.clock.advance(20_000);
    await consumer.settle("extend", consumer.received[0]);
    await rig.clock.advance(40_000);
    expect(consumer.received[1].atMs).toBe(50_000);
  });

  test.each(["ack", "nack", "extend", "release"] as const)("refuses its old holder's %s", async (kind) => {
    const rig = await FakeBroker.with();
    await rig.enqueue();
    const old = rig.open(1, "q", { window: false });
    await rig.clock.advance(30_000);
    const current = await rig.take(1);
    expect(await old.settle(kind, old.received[0])).toBe("NOT_LEASED");
    expect(await old.settle(kind, { ...old.received[0], token: 0 })).toBe("NOT_LEASED");
    expect(await current.settle(kind, { ...current.received[0], token: 0 })).toBe("ok");
  });

  test("from before a restart cannot settle a new one", async () => {
    const rig = await FakeBroker.with();
    await rig.enqueue();
    const old = await rig.take(1);
    await rig.restart();
    expect(await (await rig.take(1)).settle("ack", old.received[0])).toBe("NOT_LEASED");
  });

  test("writes nothing when it is granted, and acks that arrive together share a commit", async () => {
    const rig = await FakeBroker.with();
    await rig.fill(50);
    const { commits } = rig.store;
    const consumer = await rig.take(50);
    await rig.run(Promise.all(consumer.received.map((message) => consumer.send("ack", message))));
    expect([rig.store.commits - commits, rig.store.reads, rig.info().depth]).toEqual([1, 0, 0]);
  });
});

test.each([0, 4, 9])("a poison message at place %i of 10 is the only dead letter", async (place) => {
  const rig = await FakeBroker.with({ maxAttempts: 3 });
  await rig.fill(10);
  for (let life = 0; life < 20; life++) {
    const consumer = await rig.take(10);
    // Whatever came in one push with the poison is never reached.
    for (let seen = 0; seen < consumer.received.length; ) {
      const push = consumer.received.slice(seen);
      seen += push.length;
      if (push.some(({ payload }) => payload === String(place))) break;
      for (const message of push) await consumer.settle("ack", message);
    }
    consumer.disconnect();
  }
  const dead = await rig.take(10, "q.dlq");
  expect(dead.received).toMatchObject([{ payload: String(place), attempts: 10 }]);
  expect(dead.received[0].details.lastError).toMatch("lost 10 deliveries");
});

test("a congested consumer is passed over until it reads again", async () => {
  const rig = await FakeBroker.with();
  const [stalled, other] = [rig.open(10), rig.open(2)];
  stalled.congested = true;
  rig.broker.flow(stalled.stream);
  await rig.fill(5);
  expect([stalled.received.length, other.received.length]).toEqual([0, 2]);
  stalled.congested = false;
  rig.broker.flow(stalled.stream);
  await rig.clock.advance(0);
  expect(stalled.received).toHaveLength(3);
});

test.each([
  ["what is there, up to its most", 5, 0, 3],
  ["nothing at once", 0, 0, 0],
  ["the first arrivals within its wait", 0, 100, 1],
  ["nothing after its wait", 0, 20, 0],
])("a pull returns %s", async (_name, waiting, onceWithinMs, expected) => {
  const rig = await FakeBroker.with();
  await rig.fill(waiting);
  const pull = rig.open(3, "q", { window: false, onceWithinMs });
  await rig.clock.advance(50);
  await rig.enqueue();
  expect([pull.received.length, pull.ended]).toEqual([expected, "normally"]);
});

describe("a transaction", () => {
  async function setUp(config = {}) {
    const rig = await FakeBroker.with({ maxDepth: 1 });
    await rig.create("next", config);
    await rig.enqueue();
    const { session, received } = await rig.take(1);
    const commit = (...queues: string[]) =>
      rig.run(
        rig.broker.transactions.commit(session, {
          acks: [settleItem(received[0])],
          enqueues: queues.map((queue) => enqueueItem(queue)),
          publishes: [],
        }),
      );
    const outcome = () => ({ acked: rig.info().counters.acked, next: rig.info("next").depth });
    return { rig, commit, outcome };
  }

  test("acks and enqueues across queues in one commit, and may use the room that it frees", async () => {
    const { rig, commit, outcome } = await setUp();
    const { commits } = rig.store;
    expect((await commit("next", "next", "q")).enqueued).toHaveLength(3);
    expect(outcome()).toEqual({ acked: 1, next: 2 });
    expect(rig.store.commits).toBe(commits + 1);
  });

  test.each(["reject", "drop-oldest", "drop-newest", "wait"])(
    "is refused whole by a full queue under %s",
    async (overflow) => {
      const { commit, outcome } = await setUp({ maxDepth: 1, overflow });
      await expect(commit("next", "next")).rejects.toMatchObject({ code: "QUEUE_FULL" });
      expect(outcome()).toEqual({ acked: 0, next: 0 });
    },
  );

  test.each(["NOT_LEASED", "QUEUE_NOT_FOUND", "STORAGE"])(
    "changes nothing when it fails with %s",
    async (code) => {
      const { rig, commit, outcome } = await setUp();
      if (code === "NOT_LEASED") await rig.clock.advance(30_000);
      if (code === "STORAGE") rig.store.failOnce();
      await expect(commit("next", code === "QUEUE_NOT_FOUND" ? "none" : "next")).rejects.toMatchObject({
        code,
      });
      expect(outcome()).toEqual({ acked: 0, next: 0 });
    },
  );
});
