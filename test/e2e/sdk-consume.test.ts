import { once } from "node:events";
import { expect, test } from "vitest";
import {
  type Message,
  MessageNotFoundError,
  QueueNotFoundError,
} from "../../clients/typescript/src/index.js";
import { Op } from "../../src/wire/frame.js";
import { nextOf, numbers, receiveOne, texts, useScene } from "../unit/sdk/support/scene.js";

const scene = useScene();

test("a loop gets everything in order, and takes no more than its limit", async () => {
  const queue = await scene.queue(120);
  const messages: Message[] = [];
  for await (const message of scene.client.consume(queue, { limit: 100 })) {
    messages.push(message);
    await scene.client.ack(queue, message.id);
  }
  expect(texts(messages)).toEqual(numbers(100));
  expect(await scene.stats(queue)).toMatchObject({
    depth: 20,
    activeConsumers: 0,
    counters: { delivered: 100 },
  });
});

test("prefetch 1 fetches only when the loop asks", async () => {
  const queue = await scene.queue(5);
  let asked = 0;
  for await (const message of scene.client.consume(queue, { prefetch: 1 })) {
    await message.ack();
    expect((await scene.stats(queue)).counters.delivered).toBe(++asked);
    if (asked === 3) break;
  }
  expect((await scene.stats(queue)).pending).toBe(2);
});

test("a full stream blocks neither acks nor another stream", async () => {
  const client = await scene.connect();
  const [full, other] = [await scene.queue(50), await scene.queue(1)];
  const first = await nextOf(client.consume(full, { prefetch: 10 }));
  await scene.statsBecome(full, { inFlight: 10 });
  await first.ack();
  expect(texts([await nextOf(client.consume(other))])).toEqual(["0"]);
  expect((await scene.stats(full)).inFlight).toBe(9);
});

test.each(["break", "abort", "close"])("%s releases unstarted messages at no cost", async (way) => {
  const queue = await scene.queue(30);
  const client = await scene.connect();
  const controller = new AbortController();
  for await (const message of client.consume(queue, { signal: controller.signal })) {
    await message.ack();
    if (way === "break") break;
    if (way === "abort") controller.abort();
    else await client.close();
  }
  expect(await scene.stats(queue)).toMatchObject({ pending: 29, activeConsumers: 0, counters: { lost: 0 } });
  const rest = await scene.client.receive(queue, { max: 99 });
  expect(texts(rest)).toEqual(numbers(30).slice(1));
  expect(rest.filter(({ metadata }) => metadata.attemptCount > 0)).toEqual([]);
});

test("pushes that were on their way at close are released too", async () => {
  const queue = await scene.queue(5);
  const { client, proxy } = await scene.proxied();
  proxy.stall();
  const step = client.consume(queue).next();
  await scene.statsBecome(queue, { inFlight: 5 });
  const closed = client.close();
  await proxy.seen(Op.CANCEL, 2);
  proxy.resume();
  await closed;
  expect((await step).done).toBe(true);
  expect((await scene.stats(queue)).counters).toMatchObject({ released: 5, lost: 0 });
});

test("a slow loop hands buffered messages back, and asks again only when it is ready", async () => {
  const queue = await scene.queue(4, { visibilityTimeoutMs: 1200 });
  const loop = (await scene.connect()).consume(queue);
  await (await nextOf(loop)).ack();
  await scene.statsBecome(queue, { pending: 3, counters: { delivered: 4, released: 3, lost: 0 } });
  const next = await nextOf(loop);
  expect([texts([next]), next.metadata.attemptCount]).toEqual([["1"], 0]);
  await next.ack();
});

test("a message that expires in a loop's buffer is handed back, and becomes a dead letter", async () => {
  const queue = await scene.queue(1);
  const loop = (await scene.connect()).consume(queue);
  await (await nextOf(loop)).ack();
  await scene.client.enqueue(queue, null, "expires", { ttlMs: 300 });
  await scene.statsBecome(`${queue}.dlq`, { depth: 1 });
  await scene.client.enqueue(queue, null, "fresh");
  expect(texts([await nextOf(loop)])).toEqual(["fresh"]);
});

test("a nack takes options in the error's place", async () => {
  const queue = await scene.queue(2);
  const [first, second] = await scene.client.receive(queue, { max: 2 });
  await first.nack({ delayMs: 600_000 });
  await scene.client.nack(queue, second.id, { deadLetter: true });
  expect(await scene.stats(queue)).toMatchObject({ depth: 1, delayed: 1 });
});

test("a push whose lease ran out on its way is not handed to the loop", async () => {
  const queue = await scene.queue(1, { visibilityTimeoutMs: 400 });
  const { client, proxy } = await scene.proxied();
  proxy.stall();
  const next = nextOf(client.consume(queue, { prefetch: 1 }));
  await once(proxy, "held");
  await scene.statsBecome(queue, { counters: { lost: 1 } });
  proxy.resume();
  expect((await next).metadata.attemptCount).toBe(1);
});

test("a loop fails when its queue is missing or deleted", async () => {
  const { client } = scene;
  await expect(client.consume("missing").next()).rejects.toBeInstanceOf(QueueNotFoundError);
  await expect(client.receive("missing")).rejects.toBeInstanceOf(QueueNotFoundError);
  const queue = await scene.queue();
  const failure = nextOf(client.consume(queue)).catch((error) => error);
  await scene.statsBecome(queue, { activeConsumers: 1 });
  await client.admin.deleteQueue(queue);
  expect(await failure).toBeInstanceOf(QueueNotFoundError);
});

test("concurrent calls of next are answered in order", async () => {
  const loop = scene.client.consume(await scene.queue(5), { prefetch: 1, limit: 3 });
  const steps = await Promise.all([loop.next(), loop.next(), loop.next(), loop.next()]);
  expect(steps.map(({ value }) => value?.payload.toString())).toEqual(["0", "1", "2", undefined]);
});

test("nack, release and extend reach the broker with their options", async () => {
  const { client } = scene;
  const queue = await scene.queue(1);
  await (await receiveOne(client, queue)).nack(new Error("x".repeat(100_000)));
  const second = await receiveOne(client, queue);
  expect(second.metadata).toMatchObject({ attemptCount: 1, lastError: expect.stringMatching(/^x{4000}/) });
  await second.release();
  const third = await receiveOne(client, queue);
  expect(third.metadata.attemptCount).toBe(1);
  await third.extend(1);
  const fourth = await receiveOne(client, queue);
  await expect(third.ack()).rejects.toBeInstanceOf(MessageNotFoundError);
  await expect(fourth.nack("", { delay: 1 } as never)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  await client.nack(queue, fourth.id, "hopeless", { deadLetter: true });
  expect((await receiveOne(client, `${queue}.dlq`)).metadata.lastError).toBe("hopeless");
});

test("a nack can name a delay, or pause a throttle key", async () => {
  const onEnqueueScript = 'function on_enqueue(msg) return { throttle_keys = { "provider" } } end';
  const queue = await scene.queue(2, { onEnqueueScript });
  const [delayed, limited] = await scene.client.receive(queue, { max: 2 });
  await delayed.nack("later", { delayMs: 3_600_000 });
  await limited.nack("429", { pauseThrottle: { key: "provider", forMs: 3_600_000 } });
  const { admin } = scene.client;
  expect((await admin.getMessage(queue, delayed.id)).state).toBe("delayed");
  expect((await admin.getMessage(queue, limited.id)).metadata.attemptCount).toBe(0);
  const paused = (await scene.stats(queue)).perThrottleStats.find(({ key }) => key === "provider");
  expect(paused?.pausedForMs).toBeGreaterThan(3_000_000);
});

test("any client may settle by id, except one that gave the message up", async () => {
  const queue = await scene.queue(1);
  const [former, holder, stranger] = [await scene.connect(), await scene.connect(), await scene.connect()];
  const message = await receiveOne(former, queue);
  await message.release();
  await receiveOne(holder, queue);
  await expect(former.ack(queue, message.id)).rejects.toBeInstanceOf(MessageNotFoundError);
  await stranger.ack(queue, message.id);
  expect((await scene.stats(queue)).depth).toBe(0);
});

test("receive returns what is ready, waits for the first, and can be aborted", async () => {
  const { client } = scene;
  const queue = await scene.queue(3);
  expect(texts(await client.receive(queue, { max: 2 }))).toEqual(["0", "1"]);
  expect(texts(await client.receive(queue, { max: 9, waitMs: 50_000 }))).toEqual(["2"]);
  expect([await client.receive(queue), await client.receive(queue, { waitMs: 20 })]).toEqual([[], []]);

  const controller = new AbortController();
  const aborted = client.receive(queue, { waitMs: 100_000, signal: controller.signal });
  controller.abort();
  expect(await aborted).toEqual([]);
  const waiting = client.receive(queue, { waitMs: 100_000 });
  await scene.statsBecome(queue, { activeConsumers: 1 });
  await client.enqueue(queue, null, "late");
  expect(texts(await waiting)).toEqual(["late"]);
});
