import { createWriteStream } from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import Database from "better-sqlite3";
import { expect, test } from "vitest";
import {
  type Admin,
  AuthenticationError,
  FilaClient,
  MessageNotFoundError,
  PermissionDeniedError,
  QueueAlreadyExistsError,
} from "../../clients/typescript/src/index.js";
import { ON_POSTGRES } from "../support/broker-process.js";
import { nextOf, numbers, receiveOne, texts, useScene } from "../unit/sdk/support/scene.js";

const apiKey = "a-bootstrap-key-for-the-sdk-tests";
const scene = useScene(
  { toml: "[fibp]\nmax_frame_size = 65536", env: { FILA_BOOTSTRAP_APIKEY: apiKey } },
  { apiKey },
);

test("queues are created, updated, paused, purged and deleted", async () => {
  const { admin } = scene.client;
  const queue = await scene.queue(3, { quantum: 2 });
  await expect(admin.createQueue(queue)).rejects.toBeInstanceOf(QueueAlreadyExistsError);
  expect(await admin.updateQueue(queue, { retryScheduleMs: [0, 5000] })).toMatchObject({
    quantum: 2,
    retryScheduleMs: [0, 5000],
  });
  await admin.pauseQueue(queue);
  expect(await admin.listQueues()).toContainEqual(
    expect.objectContaining({ name: queue, depth: 3, paused: true }),
  );
  await admin.resumeQueue(queue);
  await receiveOne(scene.client, queue);
  expect(await admin.purgeQueue(queue)).toBe(2);
  await admin.deleteQueue(queue);
  expect((await admin.listQueues()).map(({ name }) => name)).not.toContain(queue);
});

test("fairness keys are weighted, paused and purged", async () => {
  const { admin } = scene.client;
  const queue = await scene.queue(0, { keyHeader: "t" });
  await scene.client.enqueueMany([..."aab"].map((t) => ({ queue, headers: { t }, payload: t })));
  await admin.setKey(queue, "b", { weight: 4, maxInFlight: 2, maxDepth: 9 });
  await admin.pauseKey(queue, "b");
  expect((await admin.getStats(queue, { limit: 1, offset: 1 })).perKeyStats).toMatchObject([
    { key: "b", weight: 4, maxInFlight: 2, maxDepth: 9, paused: true },
  ]);
  expect(await admin.purgeKey(queue, "a")).toBe(2);
  await admin.resumeKey(queue, "b");
  expect(texts(await scene.client.receive(queue))).toEqual(["b"]);
});

test("config is listed across pages, and throttles pause and resume", async () => {
  const { admin } = scene.client;
  const entries = numbers(8).map((n) => ({ key: `big.${n}`, value: n.repeat(20_000) }));
  for (const { key, value } of entries) await admin.setConfig(key, value);
  await admin.deleteConfig("big.7");
  expect(await admin.listConfig("big.")).toEqual(entries.slice(0, 7));

  const queue = await scene.queue();
  await admin.setConfig("throttle.mail", "1,2");
  await admin.pauseThrottle("mail", 600_000);
  expect((await admin.getStats(queue)).perThrottleStats[0].pausedForMs).toBeGreaterThan(0);
  await admin.resumeThrottle("mail");
  expect((await admin.getStats(queue)).perThrottleStats).toMatchObject([{ key: "mail", pausedForMs: 0 }]);
});

test("messages are listed, read, deleted and redriven", async () => {
  const { client } = scene;
  const queue = await scene.queue(3);
  const dlq = `${queue}.dlq`;
  const id = await client.enqueue(queue, { a: "b" }, "x".repeat(2000));
  const first = await client.admin.listMessages(queue, { limit: 3 });
  expect(texts(first.messages)).toEqual(numbers(3));
  expect(await client.admin.listMessages(queue, { after: first.next })).toMatchObject({
    messages: [{ id, payload: Buffer.alloc(1024, "x"), payloadSize: 2000, state: "pending" }],
    next: undefined,
  });
  for (const message of await client.receive(queue, { max: 4 }))
    await message.nack("no", { deadLetter: true });
  expect(await client.admin.getMessage(dlq, id)).toMatchObject({
    ...{ queue: dlq, headers: { a: "b" }, payload: Buffer.alloc(2000, "x") },
    metadata: {
      lastError: "no",
      enqueuedAt: expect.any(Date),
      failedAt: expect.any(Date),
      leasedAt: undefined,
    },
  });
  await client.admin.deleteMessage(dlq, first.messages[0].id);
  await expect(client.admin.getMessage(dlq, first.messages[0].id)).rejects.toBeInstanceOf(
    MessageNotFoundError,
  );
  expect([await client.admin.redrive(dlq, { id }), await client.admin.redrive(dlq)]).toEqual([1, 2]);
});

test.each<[(admin: Admin, queue: string) => Promise<unknown>, RegExp]>([
  [(admin, queue) => admin.purgeKey(queue, undefined as never), /key is required/],
  [(admin, queue) => admin.redrive(`${queue}.dlq`, { count: 0 }), /count must be a whole number from 1/],
  [(admin, queue) => admin.redrive(`${queue}.dlq`, { id: "" }), /id must not be empty/],
  [
    (admin, queue) => admin.updateQueue(queue, { visibilityTimeout: 5 } as never),
    /unknown name "visibilityTimeout"/,
  ],
  [(admin, queue) => admin.updateQueue(queue, { quantum: 2 ** 32 }), /quantum must be/],
  [(admin, queue) => admin.updateQueue(queue, { ttlMs: -1 }), /ttlMs must be/],
  [(admin, queue) => admin.updateQueue(queue, { ordered: "no" as never }), /ordered must be true or false/],
  [(admin, queue) => admin.updateQueue(queue, { retryJitter: Number.NaN }), /retryJitter must be/],
  [(admin, queue) => admin.updateQueue(queue, { retryScheduleMs: [1, 0.5] }), /retryScheduleMs\[1\] must be/],
  [(admin, queue) => admin.setKey(queue, "k", { paused: true } as never), /unknown name "paused"/],
  [(admin) => admin.setConfig("k", 5 as never), /value must be a string/],
])("bad admin call %# is refused", async (call, text) => {
  const refusal = { code: "INVALID_ARGUMENT", message: expect.stringMatching(text) };
  await expect(call(scene.client.admin, await scene.queue())).rejects.toMatchObject(refusal);
});

test.skipIf(ON_POSTGRES)("two backups at once are each a whole database", async () => {
  await scene.queue(2000);
  const files = ["a.db", "b.db"].map((name) => join(scene.broker.folder, name));
  await Promise.all(files.map((file) => pipeline(scene.client.admin.backup(), createWriteStream(file))));
  for (const file of files) {
    const database = new Database(file);
    expect(database.pragma("integrity_check", { simple: true })).toBe("ok");
    expect(database.prepare("SELECT name FROM sqlite_schema").all()).not.toEqual([]);
    database.close();
  }
});

test("a missing or wrong API key fails the first connect", async () => {
  const { addr } = scene.broker;
  await expect(FilaClient.connect(addr)).rejects.toThrow(/connect with an API key/);
  await expect(FilaClient.connect(addr, { apiKey: "wrong" })).rejects.toBeInstanceOf(AuthenticationError);
});

test("a key does what its ACL allows, and its client gives up once it is revoked", async () => {
  const { admin } = scene.client;
  const queue = await scene.queue();
  const { keyId, key } = await admin.createApiKey({ name: "reader" });
  const permissions = [{ kind: "consume", pattern: queue }];
  await admin.setAcl(keyId, permissions);
  expect(await admin.getAcl(keyId)).toMatchObject({ permissions });
  expect(await admin.listApiKeys()).toMatchObject([{ keyId, name: "reader" }]);

  const client = await scene.connect({ apiKey: key });
  await expect(client.enqueue(queue, null, "")).rejects.toBeInstanceOf(PermissionDeniedError);
  const failure = nextOf(client.consume(queue)).catch((error) => error);
  await scene.statsBecome(queue, { activeConsumers: 1 });
  await admin.revokeApiKey(keyId);
  expect(await failure).toBeInstanceOf(AuthenticationError);
  await expect(client.receive(queue)).rejects.toBeInstanceOf(AuthenticationError);
});
