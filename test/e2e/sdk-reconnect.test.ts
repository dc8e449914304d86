import { once } from "node:events";
import { expect, test } from "vitest";
import {
  type FilaError,
  MessageNotFoundError,
  OutcomeUnknownError,
} from "../../clients/typescript/src/index.js";
import { Op } from "../../src/wire/frame.js";
import { gate, nextOf, numbers, receiveOne, texts, useScene } from "../unit/sdk/support/scene.js";

const scene = useScene({ toml: "[fibp]\nkeepalive_interval_secs = 0.2\nkeepalive_timeout_secs = 1" });

/** A client whose connection is cut and cannot come back until `proxy.refusing` is cleared. */
async function cutOff(options = {}) {
  const lost = gate<FilaError>();
  const proxied = await scene.proxied({ ...options, onDisconnect: lost.open });
  proxied.proxy.refusing = true;
  proxied.proxy.server.cut();
  await lost.opened;
  return proxied;
}

test("an unanswered enqueue is retried only if it has a dedupe key", async () => {
  const queue = await scene.queue();
  const { client, proxy } = await scene.proxied();
  proxy.stall();
  const plain = client.enqueue(queue, null, "plain").catch((error) => error);
  const keyed = client.enqueue(queue, null, "keyed", { dedupeKey: "k" });
  await scene.statsBecome(queue, { pending: 2 });
  proxy.server.cut();
  expect(await plain).toBeInstanceOf(OutcomeUnknownError);
  expect(await plain).toMatchObject({ retryable: false, message: expect.stringMatching(/outcome unknown/) });
  const id = await keyed;
  const messages = await client.receive(queue, { max: 9 });
  expect([texts(messages), messages[1].id]).toEqual([["plain", "keyed"], id]);
});

test("calls made while reconnecting wait, and keep their order", async () => {
  const queue = await scene.queue();
  const back = gate();
  const { client, proxy } = await cutOff({ onReconnect: back.open });
  const calls = [client.enqueue(queue, null, "0")];
  await once(proxy, "refused");
  calls.push(client.enqueue(queue, null, "1"));
  const pulled = client.receive(queue, { waitMs: 50_000 });
  proxy.refusing = false;
  await Promise.all([...calls, back.opened]);
  expect(texts([...(await pulled), ...(await client.receive(queue))])).toEqual(["0", "1"]);
});

test("they wait a bounded time, and the client recovers afterwards", async () => {
  const queue = await scene.queue();
  const back = gate();
  const { client, proxy } = await cutOff({ reconnectWaitMs: 100, onReconnect: back.open });
  const calls = [client.enqueue(queue, null, "stale"), client.receive(queue), client.admin.listQueues()];
  for (const failure of await Promise.allSettled(calls)) {
    expect(failure).toMatchObject({ reason: { code: "CONNECTION", retryable: true } });
  }
  const next = nextOf(client.consume(queue));
  proxy.refusing = false;
  await back.opened;
  await client.enqueue(queue, null, "fresh");
  expect(texts([await next])).toEqual(["fresh"]);
});

test("close does not wait for a broker that is gone", async () => {
  const { client } = await cutOff({ closeTimeoutMs: 600_000, reconnectWaitMs: 600_000 });
  const call = client.enqueue("q", null, "").catch((error) => error);
  const step = client.consume("q").next();
  await client.close();
  expect([(await call).code, (await step).done]).toEqual(["CLOSED", true]);
});

test("a loop resumes without its dead buffer, and the old holder is refused", async () => {
  const queue = await scene.queue(3);
  const lost = gate<FilaError>();
  const { client, proxy } = await scene.proxied({ onDisconnect: lost.open });
  const loop = client.consume(queue);
  const held = await nextOf(loop);
  proxy.server.cut();
  await lost.opened;
  await scene.statsBecome(queue, { pending: 3 });
  const taken = await receiveOne(scene.client, queue);
  expect(taken.id).toBe(held.id);
  const resumed = await nextOf(loop);
  expect([texts([resumed]), resumed.metadata.attemptCount]).toEqual([["1"], 1]);
  await expect(held.ack()).rejects.toBeInstanceOf(MessageNotFoundError);
  await expect(client.ack(queue, held.id)).rejects.toBeInstanceOf(MessageNotFoundError);
  await Promise.all([taken.ack(), resumed.ack()]);
});

test("with reconnect off, a loss ends loops and fails later calls", async () => {
  const queue = await scene.queue();
  const { client, proxy } = await scene.proxied({ reconnect: false });
  const step = client.consume(queue).next();
  await proxy.seen(Op.CONSUME);
  proxy.server.cut();
  await expect(step).rejects.toMatchObject({ code: "CONNECTION" });
  await expect(client.enqueue(queue, null, "")).rejects.toMatchObject({
    code: "CONNECTION",
    retryable: false,
  });
});

test("heartbeats keep an idle connection, and expose a silent broker", async () => {
  const losses: string[] = [];
  const { client, proxy } = await scene.proxied({ onDisconnect: ({ message }) => losses.push(message) });
  const next = nextOf(client.consume(await scene.queue()));
  await proxy.seen(Op.HEARTBEAT, 12);
  expect(losses).toEqual([]);
  proxy.stall();
  await proxy.seen(Op.CONSUME, 2);
  expect(losses).toEqual([expect.stringContaining("stopped answering heartbeats")]);
  await client.close();
  expect(await next).toBeUndefined();
});

test.each(["SIGTERM", "SIGKILL"] as const)("a producer and a worker ride out %s", async (signal) => {
  const queue = await scene.queue();
  const client = await scene.connect();
  const seen = new Set<string>();
  const midway = gate();
  const worker = client.work(
    queue,
    ({ payload }) => {
      if (seen.add(payload.toString()).size === 100) midway.open();
    },
    { concurrency: 8 },
  );
  const todo = numbers(600);
  const produce = async () => {
    for (let key = todo.shift(); key; key = todo.shift())
      await client.enqueue(queue, null, key, { dedupeKey: key });
  };
  await Promise.all([
    produce(),
    produce(),
    produce(),
    midway.opened.then(() => scene.broker.restart(signal)),
  ]);
  await scene.statsBecome(queue, { depth: 0 });
  await worker.stop();
  expect(seen).toEqual(new Set(numbers(600)));
});
