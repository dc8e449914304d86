import { describe, expect, test } from "vitest";
import { FakeBroker, ROUTING_HOOK } from "../../support/fake-broker.js";

/** Dead letters "0", "1", … of the keys a and b in turn. */
async function withDeadLetters(count: number, config = {}) {
  const rig = await FakeBroker.with({ maxAttempts: 1, onEnqueueScript: "", keyHeader: "key", ...config });
  const ids = (await rig.fill(count, (i) => ({ key: "ab"[i % 2] }))).map(({ id }) => id);
  const consumer = await rig.take(count);
  await rig.run(Promise.all(consumer.received.map((message) => consumer.send("nack", message))));
  consumer.disconnect();
  const redrive = (most = 0, id = "", key: string | undefined = undefined) =>
    rig.broker.backlog.redrive(rig.queue("q.dlq"), most, id, key);
  return { rig, ids, redrive };
}

describe("redrive", () => {
  test("moves the oldest, one id or one key, with attempts reset, and wakes consumers", async () => {
    const { rig, ids, redrive } = await withDeadLetters(6);
    const consumer = await rig.take(10);
    expect([
      await rig.run(redrive(1)),
      await rig.run(redrive(0, ids[4])),
      await rig.run(redrive(0, "", "b")),
    ]).toEqual([1, 1, 3]);
    expect(consumer.payloads.join("")).toBe("04135");
    await rig.restart();
    const [first] = (await rig.take(1)).received;
    expect([first.id, first.attempts, first.details.lastError]).toEqual([ids[0], 0, undefined]);
  });

  test("runs the hook for a message that was enqueued straight to the dead letters", async () => {
    const { rig, redrive } = await withDeadLetters(0, { onEnqueueScript: ROUTING_HOOK });
    await rig.throttle("api", "0");
    await rig.enqueue({ throttles: ["api"] }, "q.dlq");
    await rig.restart();
    expect(await rig.run(redrive())).toBe(1);
    expect([rig.info().pending, (await rig.take(1)).received]).toEqual([1, []]);
  });

  test("leaves leased dead letters, and those for which there is no room", async () => {
    const { rig, redrive } = await withDeadLetters(4, { maxDepth: 4 });
    await rig.take(1, "q.dlq");
    await rig.fill(2);
    expect(await rig.run(redrive())).toBe(2);
    expect(rig.info("q.dlq")).toMatchObject({ inFlight: 1, pending: 1 });
  });
});

test("purge removes a key's or a queue's waiting messages, and no leased one", async () => {
  const rig = await FakeBroker.with();
  await rig.fill(6, (i) => ({ key: "ab"[i % 2], delayMs: i > 3 ? 1000 : 0 }));
  await rig.take(1);
  expect(await rig.run(rig.broker.backlog.purge(rig.queue(), "a"))).toBe(2);
  expect(await rig.run(rig.broker.backlog.purge(rig.queue(), undefined))).toBe(3);
  await rig.restart();
  expect((await rig.take(10)).payloads).toEqual(["0"]);
});

test("deleting a queue ends its streams, takes its dead letters and leaves nothing to a new one", async () => {
  const { rig } = await withDeadLetters(2);
  await rig.fill(2);
  const consumer = await rig.take(1);
  await rig.clock.until(rig.broker.deleteQueue("q"));
  expect(consumer.ended).toMatchObject({ code: "QUEUE_NOT_FOUND" });
  await rig.restart();
  await rig.create("q");
  expect([rig.info().depth, rig.info("q.dlq").depth, rig.store.segments.size]).toEqual([0, 0, 0]);
});

test.each(["purge", "redrive", "delete"])(
  "a long %s goes in slices, and another queue is served between them",
  async (job) => {
    const { rig, redrive } = await withDeadLetters(10_000);
    const dead = rig.queue("q.dlq");
    await rig.create("other");
    await rig.fill(100, {}, "other");
    rig.store.latencyMs = () => 1;
    const depthsSeen = new Set<number>();
    const consumer = rig.open(1, "other");
    consumer.onMessage = (message) => {
      depthsSeen.add(dead.fair.depth);
      void consumer.send("ack", message);
    };
    if (job === "purge") void rig.broker.backlog.purge(dead, undefined);
    else void (job === "redrive" ? redrive() : rig.broker.deleteQueue("q"));
    await rig.clock.advance(1000);
    expect(depthsSeen).toContain(0);
    expect(depthsSeen.size).toBeGreaterThanOrEqual(5);
  },
);

describe("inspection", () => {
  test("lists in pages, by key and by state, and leases nothing", async () => {
    const rig = await FakeBroker.with();
    await rig.fill(5, (i) => ({ key: "ab"[i % 2], delayMs: i === 4 ? 1000 : 0 }));
    await rig.take(1);
    const list = async (request: object) => {
      const all = { key: undefined, state: "", limit: 0, after: "" };
      const { messages, next } = await rig.run(
        rig.broker.inspection.list(rig.queue(), { ...all, ...request }),
      );
      return { next, payloads: messages.map(({ payload }) => Buffer.from(payload).toString()).join("") };
    };
    const page = await list({ limit: 3 });
    expect([page.payloads, await list({ after: page.next })]).toEqual(["012", { payloads: "34", next: "" }]);
    const filters = [{ key: "b" }, { state: "leased" }, { state: "delayed" }, { key: "a", state: "pending" }];
    const found = [];
    for (const filter of filters) found.push((await list(filter)).payloads);
    expect(found).toEqual(["13", "0", "4", "2"]);
    expect(rig.info().inFlight).toBe(1);
  });

  test("shows a dead letter's error, attempts and time", async () => {
    const { rig, ids } = await withDeadLetters(1);
    expect(await rig.run(rig.broker.inspection.get(rig.queue("q.dlq"), ids[0]))).toMatchObject({
      metadata: { lastError: "it failed", attemptCount: 1 },
      timestamps: { failedAt: { seconds: rig.clock.wallMs() / 1000 } },
    });
  });

  test("deletes a waiting message, and not a leased one", async () => {
    const rig = await FakeBroker.with();
    const [leased, waiting] = await rig.fill(2);
    await rig.take(1);
    const remove = (id: string) => rig.run(rig.broker.backlog.deleteOne(rig.queue(), id));
    await expect(remove(leased.id)).rejects.toThrow("is with a consumer");
    await remove(waiting.id);
    await expect(remove(waiting.id)).rejects.toMatchObject({ code: "NOT_FOUND" });
  });
});
