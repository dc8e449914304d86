import { once } from "node:events";
import { expect, test } from "vitest";
import { type Message, QueueNotFoundError } from "../../clients/typescript/src/index.js";
import { Op } from "../../src/wire/frame.js";
import { gate, numbers, receiveOne, texts, useScene } from "../unit/sdk/support/scene.js";

const scene = useScene();

test("a return acks, and a throw nacks with its text", async () => {
  const queue = await scene.queue(20, { maxAttempts: 1 });
  const errors: unknown[] = [];
  const handler = (message: Message) => {
    if (message.payload.toString() === "7") throw new Error("unlucky");
  };
  const worker = scene.client.work(queue, handler, {
    concurrency: 4,
    onError: (error, messages) => errors.push(error, texts(messages)),
  });
  await scene.statsBecome(queue, { depth: 0, counters: { acked: 19 } });
  await worker.stop();
  expect(errors).toEqual([new Error("unlucky"), ["7"]]);
  expect((await receiveOne(scene.client, `${queue}.dlq`)).metadata.lastError).toBe("unlucky");
});

test("it takes one message for each free handler, and asks for the next behind the ack", async () => {
  const queue = await scene.queue(10);
  const { client, proxy } = await scene.proxied();
  const [first, others] = [gate(), gate()];
  const handler = (message: Message) => (message.payload.toString() === "0" ? first : others).opened;
  const worker = client.work(queue, handler, { concurrency: 3 });
  await scene.statsBecome(queue, { inFlight: 3 });
  first.open();
  await scene.statsBecome(queue, { inFlight: 3, counters: { delivered: 4, acked: 1 } });
  expect(proxy.frames.map(({ op }) => op)).toEqual([Op.AUTH, Op.CANCEL, Op.CONSUME, Op.ACK, Op.FLOW]);
  others.open();
  await worker.stop();
});

test.each(["stop", "abort", "close"])(
  "%s lets running handlers finish and releases the rest",
  async (way) => {
    const [queue, out] = [await scene.queue(10), await scene.queue()];
    const client = await scene.connect();
    const [started, finish] = [gate(), gate()];
    const controller = new AbortController();
    const handler = async () => {
      started.open();
      await finish.opened;
      await client.enqueue(out, null, "");
    };
    const worker = client.work(queue, handler, { prefetch: 3, signal: controller.signal });
    await started.opened;
    await scene.statsBecome(queue, { inFlight: 4 });
    if (way === "abort") controller.abort();
    const stopped = way === "stop" ? worker.stop() : way === "close" ? client.close() : worker.done;
    await scene.statsBecome(queue, { inFlight: 1, activeConsumers: 0 });
    finish.open();
    await stopped;
    expect((await scene.stats(queue)).counters).toMatchObject({ acked: 1, released: 3, lost: 0 });
    expect((await scene.stats(out)).depth).toBe(1);
  },
);

test("close gives up on a handler that does not finish, and aborts its signal", async () => {
  const client = await scene.connect({ closeTimeoutMs: 20 });
  const started = gate<AbortSignal>();
  client.work(await scene.queue(1), (_, { signal }) => new Promise(() => started.open(signal)));
  const signal = await started.opened;
  await client.close();
  expect(signal.aborted).toBe(true);
});

test("a handler outlasts the visibility timeout", async () => {
  const queue = await scene.queue(1, { visibilityTimeoutMs: 800 });
  const { client, proxy } = await scene.proxied();
  const worker = client.work(queue, () => proxy.seen(Op.EXTEND, 3));
  await scene.statsBecome(queue, { depth: 0, counters: { delivered: 1, lost: 0 } });
  await worker.stop();
});

test.each(["cut", "stalled"])("the signal aborts when the connection is %s", async (fault) => {
  const queue = await scene.queue(1, { visibilityTimeoutMs: fault === "cut" ? 30_000 : 500 });
  const { client, proxy } = await scene.proxied();
  const errors: unknown[] = [];
  const aborted = gate<unknown>();
  const handler = async (message: Message, { signal }: { signal: AbortSignal }) => {
    if (message.metadata.attemptCount > 0) return;
    if (fault === "cut") proxy.server.cut();
    else proxy.stall();
    await once(signal, "abort");
    aborted.open(signal.reason);
  };
  const worker = client.work(queue, handler, { onError: (error) => errors.push(error) });
  const reason = await aborted.opened;
  expect(reason).toMatchObject({ code: "NOT_LEASED" });
  proxy.resume();
  await scene.statsBecome(queue, { depth: 0 });
  await worker.stop();
  expect(errors).toEqual([reason]);
});

test("the signal aborts when the broker refuses a renewal", async () => {
  const queue = await scene.queue(1, { visibilityTimeoutMs: 1000 });
  const other = await scene.connect();
  const aborted = gate<unknown>();
  const worker = scene.client.work(queue, async (message, { signal }) => {
    await Promise.all([once(signal, "abort"), other.ack(queue, message.id)]);
    aborted.open(signal.reason);
  });
  expect(await aborted.opened).toMatchObject({ message: expect.stringContaining("message not found") });
  await worker.stop();
});

test("what a handler settles is left alone, unless its settlement was refused", async () => {
  const { client } = scene;
  const queue = await scene.queue(4, { maxAttempts: 1 });
  const errors: unknown[] = [];
  const ways = [
    (message: Message) => message.nack("mine"),
    (message: Message) => client.ack(queue, message.id),
    (message: Message) => client.transaction().ack(message).commit(),
    (message: Message) => client.transaction().ack(message).enqueue("missing", null, "").commit(),
  ];
  const worker = client.work(queue, (message) => ways[Number(message.payload)](message), {
    onError: (error) => errors.push(error),
  });
  await scene.statsBecome(queue, { depth: 0, counters: { acked: 2, nacked: 2, lost: 0 } });
  await worker.stop();
  expect(errors).toEqual([expect.any(QueueNotFoundError)]);
});

test("a batch handler gets arrays, and may settle part of one", async () => {
  const queue = await scene.queue(10, { maxAttempts: 1 });
  const batches: string[][] = [];
  const worker = scene.client.work(
    queue,
    async (messages) => {
      batches.push(texts(messages));
      if (batches.length > 1) return;
      await messages.pop()?.ack();
      throw new Error("the rest failed");
    },
    { batchSize: 4 },
  );
  await scene.statsBecome(queue, { depth: 0, counters: { acked: 7, nacked: 3 } });
  await worker.stop();
  expect(batches.flat()).toEqual(numbers(10));
  expect(batches.map(({ length }) => length)).toEqual([4, 4, 2]);
});

test("batchWaitMs lets a batch fill, but not for so long that it goes stale", async () => {
  const { client } = scene;
  const queue = await scene.queue(0, { visibilityTimeoutMs: 2000 });
  const sizes: number[] = [];
  const worker = client.work(queue, ({ length }) => sizes.push(length), {
    batchSize: 3,
    batchWaitMs: 600_000,
  });
  for (const payload of numbers(4)) await client.enqueue(queue, null, payload);
  await scene.statsBecome(queue, { depth: 0, counters: { released: 0 } });
  await worker.stop();
  expect(sizes).toEqual([3, 1]);
});

test("a worker that cannot go on says so, to whoever listens", async () => {
  const { client } = scene;
  await expect(client.work("missing", () => {}).done).rejects.toBeInstanceOf(QueueNotFoundError);
  const heard = gate<unknown>();
  client.work("missing", () => {}, { onError: heard.open });
  expect(await heard.opened).toBeInstanceOf(QueueNotFoundError);
  client.work("missing", () => {});
  const [warning] = await once(process, "warning");
  expect(warning.message).toBe('the worker on "missing" has stopped: queue not found: missing');
});

test.each([{ concurrency: 0 }, { concurency: 2 }, { batchSize: 1.5 }, { batchWaitMs: 5 }, { signal: {} }])(
  "the options %j are refused",
  (options) => {
    const refusal = expect.objectContaining({ code: "INVALID_ARGUMENT" });
    expect(() => scene.client.work("q", () => {}, options as never)).toThrow(refusal);
  },
);
