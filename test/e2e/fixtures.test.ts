/** A fixture is never written again: every later version must open it as it is. */
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { FilaClient } from "../../clients/typescript/src/index.js";
import { ON_POSTGRES, PROJECT } from "../support/broker-process.js";
import { createDatabase, sql } from "../support/postgres.js";
import { codes, OP, payloads, RawClient } from "../support/raw-client.js";
import { scratchBroker, scratchFolder } from "../support/scratch.js";
import { HOUR_MS, WallClock } from "../support/wall-clock.js";

const FIXTURES = join(PROJECT, "test/fixtures");

/** The two files hold the same state. Resolves with the settings that point a broker at a copy of it. */
async function restored(sqliteFile: string, postgresDump: string): Promise<Record<string, string>> {
  if (ON_POSTGRES) {
    const url = await createDatabase();
    await sql(url, readFileSync(join(FIXTURES, postgresDump), "utf8"));
    return { FILA_STORE_URL: url };
  }
  const dataDir = scratchFolder();
  copyFileSync(join(FIXTURES, sqliteFile), join(dataDir, "fila.db"));
  return { FILA_DATA_DIR: dataDir };
}

test("stored queues, config and API keys open whole", async () => {
  const store = await restored("format-1.db", "postgres-format-1-queues.sql");
  // The broker's clock goes back to when the fixture was written, so today's date does not matter.
  const clock = new WallClock(scratchFolder());
  const writtenAtMs = Date.parse("2026-06-01T00:00:00Z");
  clock.shift(writtenAtMs + 60_000 - Date.now());
  const broker = await scratchBroker({
    env: {
      ...clock.env,
      ...store,
      FILA_ENCRYPTION_KEY: "11".repeat(32),
      FILA_BOOTSTRAP_APIKEY: "root",
    },
  });
  const client = await RawClient.open(broker.addr, { minor: 1, key: "root" });
  const take = async (queue: string, count: number) => {
    await client.consume(queue, count);
    return client.take(count);
  };

  const queues = (await client.admin(OP.ListQueues))
    .messages(1)
    .map((queue) => [queue.text(1), queue.number(2), queue.number(33)]);
  expect(queues).toEqual([
    ["jobs", 4, 1],
    ["jobs.dlq", 1, 0],
    ["vault", 1, 0],
    ["vault.dlq", 0, 0],
  ]);
  expect((await client.admin(OP.GetConfig, { 1: "greeting" })).text(1)).toBe("hello");
  const stats = await client.admin(OP.GetStats, { 1: "jobs" });
  expect(
    stats
      .messages(6)
      .find((key) => key.text(1) === "acme")
      ?.number(4),
  ).toBe(5);
  expect(stats.messages(7).map((bucket) => [bucket.text(1), bucket.number(3), bucket.number(4)])).toEqual([
    ["api", 100, 150],
  ]);

  const jobs = Object.fromEntries((await take("jobs", 3)).map((job) => [job.payload, job]));
  expect(jobs).toMatchObject({
    retried: { attempts: 1, key: "default" },
    plain: { attempts: 0, key: "acme", headers: [["tenant", "acme"]] },
    deduplicated: { id: "52b624fe-3ba4-8542-9000-184d023da060" },
  });
  expect([1, 2].map((tag) => jobs.retried.tags.get(tag)?.toString())).toEqual(["api", "first failure"]);
  expect([3, 4].map((tag) => jobs.plain.tags.get(tag)?.at(-1))).toEqual([7, 2]);
  expect(await client.enqueue("jobs", ["again"], { 6: "once" })).toEqual([
    { code: 0, id: jobs.deduplicated.id },
  ]);
  const [dead] = await take("jobs.dlq", 1);
  expect([dead.payload, dead.tags.get(2)?.toString()]).toEqual(["dead", "fatal"]);
  expect(payloads(await take("vault", 1))).toEqual(["sealed"]);
  await client.settle(OP.ACK, Object.values(jobs));

  const key = "fila_fc63ce2dc9f6d795_4fd75212d0c74743fdf38970635eea1730b3e543558ff32e6648cd5fd4edb056";
  const producer = await RawClient.open(broker.addr, { key });
  expect(codes(await producer.enqueue("vault", ["new"]))).toEqual([0]);
  await expect(producer.enqueue("jobs", ["new"])).rejects.toThrow("permission denied");

  clock.shift(writtenAtMs + 2 * HOUR_MS - Date.now());
  await broker.restart();
  const later = await RawClient.open(broker.addr, { key: "root" });
  await later.consume("jobs", 1);
  expect(payloads(await later.take(1))).toEqual(["delayed"]);
});

// Nothing in this fixture expires before 2036.
test("stored topics open whole", async () => {
  const store = await restored("format-2.db", "postgres-format-1-topics.sql");
  const broker = await scratchBroker({
    env: { ...store, FILA_ENCRYPTION_KEY: "ab".repeat(32) },
  });
  const client = await FilaClient.connect(broker.addr);
  onTestFinished(() => client.close());
  const read = async (topic: string, group?: string) => {
    const records: string[] = [];
    for await (const { offset, payload } of client.read(topic, { group, follow: false }))
      records.push(`${offset} ${payload}`);
    return records;
  };

  expect(await read("orders")).toEqual(["1 second", "2 refused", "3 fourth", "4 fifth"]);
  expect(await read("orders", "audit")).toEqual(["3 fourth", "4 fifth"]);
  expect(await read("secrets")).toEqual(["0 sealed"]);
  expect(await client.publish("orders", {}, "again", { dedupeKey: "second" })).toBe(1);

  // The paused queue was fed up to offset 3, and its hook refused one record.
  await client.admin.updateQueue("billing", {
    onEnqueueScript: 'function on_enqueue() return { fairness_key = "mended" } end',
  });
  expect(await client.admin.redrive("billing.dlq")).toBe(1);
  await client.admin.resumeQueue("billing");
  const fed: string[] = [];
  for await (const { payload, metadata } of client.consume("billing", { limit: 4 }))
    fed.push(`${metadata.fairnessKey} ${payload}`);
  expect(fed.sort()).toEqual(["default first", "default second", "mended fifth", "mended refused"]);
});
