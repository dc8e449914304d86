import { once } from "node:events";
import { expect, test } from "vitest";
import type { AclPermission, ReadOptions } from "../../clients/typescript/src/index.js";
import { Op } from "../../src/wire/frame.js";
import { gate, numbers, receiveOne, texts, useScene } from "../unit/sdk/support/scene.js";

const apiKey = "a-bootstrap-key-for-the-topic-tests";
const scene = useScene({ env: { FILA_BOOTSTRAP_APIKEY: apiKey } }, { apiKey });
let topics = 0;

async function newTopic(records = 0) {
  const topic = `t${++topics}`;
  await scene.client.admin.createTopic(topic);
  await scene.client.publishMany(numbers(records).map((payload) => ({ topic, payload })));
  return topic;
}

async function all<Item>(loop: AsyncIterable<Item>) {
  const items: Item[] = [];
  for await (const item of loop) items.push(item);
  return items;
}

const readAll = (topic: string, options?: ReadOptions) =>
  all(scene.client.read(topic, { follow: false, ...options }));

test("each record of a batch gets its offset, or fails alone", async () => {
  const topic = await newTopic();
  expect(await scene.client.publish(topic, { a: "b" }, "first", { dedupeKey: "k" })).toBe(0);
  const results = await scene.client.publishMany([
    { topic, payload: "again", options: { dedupeKey: "k" } },
    { topic: "missing", payload: "" },
    { topic, payload: "", options: { priority: 1 } as object },
    { topic, payload: "second" },
  ]);
  expect(results).toMatchObject([
    { ok: true, offset: 0, duplicate: true },
    { ok: false, error: { code: "TOPIC_NOT_FOUND" } },
    { ok: false, error: { code: "INVALID_ARGUMENT" } },
    { ok: true, offset: 1, duplicate: false },
  ]);
  const records = await readAll(topic);
  expect(texts(records)).toEqual(["first", "second"]);
  expect(records[0]).toMatchObject({
    topic,
    offset: 0,
    headers: { a: "b" },
    missed: 0,
    publishedAt: expect.any(Date),
  });
});

test("a transaction publishes with its acks and enqueues, or not at all", async () => {
  const { client } = scene;
  const [topic, queue] = [await newTopic(2), await scene.queue(1)];
  const refused = client.transaction().publish(topic, null, "no").enqueue("missing", null, "");
  await expect(refused.commit()).rejects.toMatchObject({ code: "QUEUE_NOT_FOUND" });
  const transaction = client.transaction().ack(await receiveOne(client, queue));
  const ids = await transaction.publish(topic, null, "yes").enqueue(queue, null, "next").commit();
  expect(transaction.offsets).toEqual([2]);
  expect([(await receiveOne(client, queue)).id]).toEqual(ids);
});

test("a read starts at any position, crosses pages and keeps to its limit", async () => {
  const topic = await newTopic(2500);
  expect(texts(await readAll(topic))).toEqual(numbers(2500));
  expect(texts(await readAll(topic, { from: 7, limit: 2, follow: true }))).toEqual(["7", "8"]);
  expect(await readAll(topic, { from: "latest" })).toEqual([]);
  expect(texts(await readAll(topic, { from: new Date(0), limit: 1 }))).toEqual(["0"]);
  await expect(readAll(topic, { from: 2501 })).rejects.toThrow(/past the end/);
  for (const from of [-1, 1.5, "7", new Date(Number.NaN)]) {
    expect(() => scene.client.read(topic, { from: from as number })).toThrow(/^from.* must be/);
  }
  await expect(scene.client.read(topic).commit(0)).rejects.toThrow(/needs a group/);
});

test("a group has one reader, and the next goes on after its commit", async () => {
  const { admin } = scene.client;
  const topic = await newTopic(5);
  const reader = scene.client.read(topic, { group: "g", from: 1 });
  for await (const { offset } of reader) {
    await reader.commit(offset);
    await expect(readAll(topic, { group: "g" })).rejects.toMatchObject({ code: "GROUP_BUSY" });
    break;
  }
  expect(await admin.getGroup(topic, "g")).toMatchObject({ nextOffset: 2, hasReader: false });
  await reader.commit(2);
  expect(texts(await readAll(topic, { group: "g", from: 0 }))).toEqual(["3", "4"]);
  expect(await admin.seekGroup(topic, "g", "latest")).toBe(5);
  await admin.deleteGroup(topic, "g");
  await expect(admin.getGroup(topic, "g")).rejects.toMatchObject({ code: "NOT_FOUND" });
});

test("a reader does not go on in a topic that was deleted and created again", async () => {
  const { client } = scene;
  const topic = await newTopic(1);
  const reader = client.read(topic, { group: "g" });
  await reader.next();
  await client.admin.deleteTopic(topic);
  await client.admin.createTopic(topic);
  await client.publishMany(numbers(3).map((payload) => ({ topic, payload })));
  const notFound = { code: "TOPIC_NOT_FOUND" };
  await expect(reader.commit(0)).rejects.toMatchObject(notFound);
  await expect(reader.next()).rejects.toMatchObject(notFound);
  await expect(reader.commit(0)).rejects.toMatchObject(notFound);
});

test("a signal or a close ends a reader that waits at the tail, and frees its group", async () => {
  const topic = await newTopic();
  const { proxy, client } = await scene.proxied({ apiKey, closeTimeoutMs: 600_000 });
  const stop = new AbortController();
  const aborted = all(client.read(topic, { group: "g", signal: stop.signal }));
  await proxy.seen(Op.READ, 2);
  stop.abort();
  expect(await aborted).toEqual([]);
  const closed = all(client.read(topic, { group: "g" }));
  await proxy.seen(Op.READ, 4);
  await client.close();
  expect(await closed).toEqual([]);
});

test("a reader is told what it missed, also when no record follows", async () => {
  const topic = await newTopic(5);
  expect(await scene.client.admin.trimTopic(topic, "latest")).toBe(5);
  const told = gate<number>();
  const reading = all(scene.client.read(topic, { from: 1, limit: 2, onMissed: told.open }));
  expect(await told.opened).toBe(4);
  await scene.client.publishMany(numbers(2).map((payload) => ({ topic, payload })));
  expect(await reading).toMatchObject([
    { offset: 5, missed: 4 },
    { offset: 6, missed: 0 },
  ]);
  const [[warning]] = await Promise.all([once(process, "warning"), readAll(topic, { from: 0 })]);
  expect(warning.message).toContain(`5 records of ${topic}`);
});

test("a reader that reconnects waits out its own claim and skips nothing", async () => {
  const topic = await newTopic(3);
  const { proxy, client } = await scene.proxied({ apiKey });
  const reading = all(client.read(topic, { group: "g", from: "latest", limit: 2 }));
  await proxy.seen(Op.READ, 2);
  const release = proxy.strand();
  await scene.client.publishMany(["a", "b"].map((payload) => ({ topic, payload })));
  await proxy.seen(Op.READ, 4);
  release();
  expect(texts(await reading)).toEqual(["a", "b"]);
});

test("a subscription filters, seeks and ends", async () => {
  const { client } = scene;
  const [topic, queue] = [await newTopic(), await scene.queue()];
  await client.publishMany(["a", "b", "c"].map((kind) => ({ topic, headers: { kind }, payload: kind })));
  await expect(client.admin.subscribe(topic, queue, { filters: { kind: [] } })).rejects.toThrow(
    /at least one/,
  );
  expect(
    await client.admin.subscribe(topic, queue, { from: "earliest", filters: { kind: ["a", "c"] } }),
  ).toBe(0);
  await scene.statsBecome(queue, { depth: 2 });
  expect(await client.admin.seekSubscription(topic, queue, 1)).toBe(1);
  expect(texts(await all(client.consume(queue, { limit: 3 })))).toEqual(["a", "c", "c"]);
  await client.admin.unsubscribe(topic, queue);
  await client.admin.updateTopic(topic, { retainMs: 60_000 });
  expect(await client.admin.getTopic(topic)).toMatchObject({
    subscriptions: [],
    config: { retainMs: 60_000 },
  });
  await client.admin.deleteTopic(topic);
  expect((await client.admin.listTopics()).map(({ name }) => name)).not.toContain(topic);
});

test("subscribing and seeking need consume on the topic and admin on the queue", async () => {
  const [topic, queue] = [await newTopic(1), await scene.queue()];
  const holding = async (...permissions: AclPermission[]) => {
    const { keyId, key } = await scene.client.admin.createApiKey({ name: "k" });
    await scene.client.admin.setAcl(keyId, permissions);
    return scene.connect({ apiKey: key });
  };
  const [consume, manage] = [
    { kind: "consume", pattern: topic },
    { kind: "admin", pattern: queue },
  ];
  const [reader, manager, both] = [
    await holding(consume),
    await holding(manage),
    await holding(consume, manage),
  ];
  const denied = { code: "PERMISSION_DENIED" };
  for (const { admin } of [reader, manager]) {
    await expect(admin.subscribe(topic, queue)).rejects.toMatchObject(denied);
    await expect(admin.seekSubscription(topic, queue, 0)).rejects.toMatchObject(denied);
  }
  await expect(reader.publish(topic, null, "")).rejects.toMatchObject(denied);
  await expect(manager.read(topic).next()).rejects.toMatchObject(denied);
  expect(await both.admin.subscribe(topic, queue)).toBe(1);
  expect(await both.admin.seekSubscription(topic, queue, 0)).toBe(0);
});

test("across kill -9, a queue and a reader each get every record once and in order", async () => {
  const { client, broker } = scene;
  const [topic, queue] = [await newTopic(), await scene.queue()];
  await client.admin.subscribe(topic, queue);
  const payloads = numbers(6000);
  const reading = all(client.read(topic, { limit: payloads.length }));
  const published = payloads.map((payload) => client.publish(topic, null, payload, { dedupeKey: payload }));
  await published[1500];
  await broker.restart("SIGKILL");
  expect(await Promise.all(published)).toEqual(payloads.map(Number));
  expect(texts(await reading)).toEqual(payloads);
  await expect
    .poll(async () => (await client.admin.getTopic(topic)).subscriptions[0].lag, { timeout: 20_000 })
    .toBe(0);
  expect((await scene.stats(queue)).depth).toBe(payloads.length);
  const fed: string[] = [];
  const acks: Promise<void>[] = [];
  for await (const message of client.consume(queue, { limit: payloads.length, prefetch: 1000 })) {
    fed.push(message.payload.toString());
    acks.push(message.ack());
  }
  await Promise.all(acks);
  expect(fed).toEqual(payloads);
});
