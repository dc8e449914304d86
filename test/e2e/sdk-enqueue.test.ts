import { expect, test } from "vitest";
import { FilaError, QueueFullError, QueueNotFoundError } from "../../clients/typescript/src/index.js";
import { Op } from "../../src/wire/frame.js";
import { numbers, receiveOne, texts, useScene } from "../unit/sdk/support/scene.js";

const scene = useScene({ toml: "[fibp]\nmax_frame_size = 65536" });

test("a message arrives as it was sent, with its metadata", async () => {
  const { client } = scene;
  const onEnqueueScript = `function on_enqueue(msg)
    return { fairness_key = msg.headers.tenant, weight = 3, throttle_keys = { "a", "b" } } end`;
  const queue = await scene.queue(0, { onEnqueueScript });
  const headers = JSON.parse('{"tenant":"åcme","__proto__":"text"}');
  const payload = Uint8Array.from([0, 255, 1]);
  const enqueued = client.enqueue(queue, headers, payload, { priority: 7, cost: 2 });
  // The bytes were copied when the call was made.
  payload.fill(9);
  const id = await enqueued;
  const message = await receiveOne(client, queue);
  expect(message).toMatchObject({ id, queue, payload: Buffer.from([0, 255, 1]) });
  expect(Object.entries(message.headers)).toEqual(Object.entries(headers));
  expect(message.metadata).toEqual({
    ...{ queue, fairnessKey: "åcme", weight: 3, throttleKeys: ["a", "b"], attemptCount: 0 },
    ...{ priority: 7, cost: 2, enqueuedAt: expect.any(Date), leasedAt: expect.any(Date) },
  });
  expect(JSON.parse(JSON.stringify(message)).metadata.fairnessKey).toBe("åcme");
});

test("concurrent calls share a frame and keep their order", async () => {
  const queue = await scene.queue();
  const { client, proxy } = await scene.proxied();
  const ids = await Promise.all(numbers(200).map((payload) => client.enqueue(queue, undefined, payload)));
  expect(proxy.frames.map(({ op }) => op)).toEqual([Op.AUTH, Op.CANCEL, Op.ENQUEUE]);
  const messages = await scene.client.receive(queue, { max: 200 });
  expect(messages.map(({ id }) => id)).toEqual(ids);
  expect(texts(messages)).toEqual(numbers(200));
});

test("a batch is split at the broker's frame limit, and a message over it fails alone", async () => {
  const queue = await scene.queue();
  const sizes = [30_000, 30_000, 30_000, 70_000, 30_000];
  const results = await scene.client.enqueueMany(
    sizes.map((size) => ({ queue, payload: Buffer.alloc(size) })),
  );
  expect(results.map((result) => result.ok || result.error.code)).toEqual([
    ...[true, true, true],
    ...["LIMIT_EXCEEDED", true],
  ]);
});

test.each([
  [{ payload: { a: 1 } }, /payload must be a string or a Uint8Array/],
  [{ payload: new Uint16Array(1) }, /payload must be/],
  [{ payload: "\ud800" }, /surrogate/],
  [{ queue: undefined }, /queue must be a string/],
  [{ queue: "missing" }, /queue not found: missing/],
  [{ headers: { n: 1 } }, /header "n" must be a string, not 1/],
  [{ headers: new Map([["a", "b"]]) }, /headers must be a plain object/],
  [{ headers: Object.fromEntries(numbers(256).map((name) => [name, ""])) }, /number of headers is 256/],
  [{ headers: { long: "x".repeat(70_000) } }, /over the limit of 65535/],
  [{ delayMs: 5 }, /unknown name "delayMs" in a message/],
  [{ options: { delay: 5 } }, /unknown name "delay".*delayMs/],
  [{ options: { delayMs: -1 } }, /delayMs must be a whole number/],
  [{ options: { ttlMs: Number.NaN } }, /ttlMs must be/],
  [{ options: { cost: 1.5 } }, /cost must be/],
  [{ options: { priority: "1" } }, /priority must be/],
  [{ options: { priority: 256 } }, /priority/],
  [{ options: { deliverAt: new Date("never") } }, /deliverAt/],
  [{ options: { dedupeKey: "" } }, /dedupeKey must not be empty/],
])("bad message %# is named and does not spoil its batch", async (fault, text) => {
  const queue = await scene.queue();
  const good = { queue, payload: "good" };
  const results = await scene.client.enqueueMany([good, { ...good, ...fault } as never, good]);
  expect(results).toMatchObject([
    { ok: true, duplicate: false, dropped: false },
    { ok: false, error: expect.any(FilaError) },
    { ok: true },
  ]);
  expect(results[1]).toMatchObject({ error: { message: expect.stringMatching(text) } });
  expect(texts(await scene.client.receive(queue, { max: 9 }))).toEqual(["good", "good"]);
});

test("refusals are typed", async () => {
  const { client } = scene;
  await expect(client.enqueue("missing", null, "")).rejects.toBeInstanceOf(QueueNotFoundError);
  const full = await client.enqueue(await scene.queue(1, { maxDepth: 1 }), null, "").catch((error) => error);
  expect(full).toBeInstanceOf(QueueFullError);
  expect(full).toMatchObject({ code: "QUEUE_FULL", retryable: true });
});

test("results tell of duplicates and drops", async () => {
  const queue = await scene.queue(0, { maxDepth: 1, overflow: "drop-newest" });
  const keyed = { queue, payload: "", options: { dedupeKey: "k" } };
  const id = await scene.client.enqueue(queue, null, "", keyed.options);
  expect(await scene.client.enqueueMany([keyed, { queue, payload: "" }])).toMatchObject([
    { id, duplicate: true, dropped: false },
    { duplicate: false, dropped: true },
  ]);
});

test("deliverAt holds a message until that time", async () => {
  const queue = await scene.queue();
  const deliverAt = new Date(Date.now() + 3_600_000);
  const { state, metadata } = await scene.client.admin.getMessage(
    queue,
    await scene.client.enqueue(queue, null, "", { deliverAt }),
  );
  expect(state).toBe("delayed");
  expect(Number(metadata.dueAt)).toBeCloseTo(Number(deliverAt), -3);
});

test("a transaction acks and enqueues together, or does neither", async () => {
  const { client } = scene;
  const [from, to] = [await scene.queue(1), await scene.queue()];
  const message = await receiveOne(client, from);
  const refused = client.transaction().ack(message).enqueue(to, null, "a").enqueue("missing", null, "b");
  await expect(refused.commit()).rejects.toBeInstanceOf(QueueNotFoundError);
  expect([(await scene.stats(from)).inFlight, (await scene.stats(to)).depth]).toEqual([1, 0]);
  await expect((await scene.connect()).transaction().ack(message).commit()).rejects.toThrow(/another client/);

  const transaction = client.transaction().ack(message).enqueue(to, null, "a");
  const ids = await transaction.commit();
  expect((await client.receive(to, { max: 9 })).map(({ id }) => id)).toEqual(ids);
  expect((await scene.stats(from)).depth).toBe(0);
  await expect(transaction.commit()).rejects.toThrow(/has been committed/);
  const late = client.transaction().ack(message).enqueue(to, null, "c");
  await expect(late.commit()).rejects.toMatchObject({ code: "NOT_LEASED" });
});

test("close waits for the calls made before it and refuses those after", async () => {
  const queue = await scene.queue();
  const client = await scene.connect();
  const before = [client.enqueue(queue, null, ""), client.admin.setConfig("closing", "yes")];
  const closed = client.close();
  await expect(client.enqueue(queue, null, "")).rejects.toMatchObject({ code: "CLOSED" });
  await expect(client.admin.listQueues()).rejects.toMatchObject({ code: "CLOSED" });
  await Promise.all([closed, ...before]);
  expect((await scene.stats(queue)).depth).toBe(1);
  expect(await scene.client.admin.getConfig("closing")).toBe("yes");
});

const WAIT = { keyHeader: "tenant", maxDepthPerKey: 1, overflow: "wait", overflowWaitMs: 600_000 } as const;

test("a message that waits for room holds up no other call of its frame", async () => {
  const client = await scene.connect();
  const queue = await scene.queue(1, WAIT);
  const waiting = client.enqueue(queue, null, "waits");
  await client.enqueue(queue, { tenant: "quiet" }, "passes");
  const [first] = await client.receive(queue);
  await first.ack();
  const id = await waiting;
  expect(await client.admin.getMessage(queue, id)).toMatchObject({ payload: Buffer.from("waits") });
});

test("a client's acks pass more waiting enqueues than the broker would hold", async () => {
  const client = await scene.connect();
  const queue = await scene.queue(0, { ...WAIT, maxDepthPerKey: 20 });
  const messages = numbers(700).map((payload) => ({ queue, payload: payload.padEnd(52_000) }));
  const results = client.enqueueMany(messages);
  await scene.statsBecome(queue, { depth: 20 });
  const seen: number[] = [];
  client.work(queue, ({ payload }) => void seen.push(Number(payload)), { concurrency: 20 });
  expect((await results).filter(({ ok }) => !ok)).toEqual([]);
  await scene.statsBecome(queue, { depth: 0 });
  expect(seen.map(String)).toEqual(numbers(700));
});

test("waiting messages are sent again after a lost connection only with dedupe keys", async () => {
  const { client, proxy } = await scene.proxied();
  const queue = await scene.queue(1, WAIT);
  const safe = ["a", "b"].map((dedupeKey) => client.enqueue(queue, null, dedupeKey, { dedupeKey }));
  const unsafe = client.enqueue(queue, null, "plain");
  await client.enqueue(queue, { tenant: "quiet" }, "passes");
  proxy.server.cut();
  await expect(unsafe).rejects.toMatchObject({ code: "OUTCOME_UNKNOWN" });
  await scene.client.admin.updateQueue(queue, { maxDepthPerKey: 0 });
  const stored = await Promise.all(safe.map(async (id) => scene.client.admin.getMessage(queue, await id)));
  expect(texts(stored)).toEqual(["a", "b"]);
});
