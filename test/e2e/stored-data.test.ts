import { copyFileSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT } from "../support/broker-process.js";
import { diagnosis } from "../support/diagnosis.js";
import { record } from "../support/raw-bytes.js";
import { codes, numbered, OP, payloads, RawClient } from "../support/raw-client.js";
import { bytesIn, scratchBroker, scratchFolder } from "../support/scratch.js";
import { HOUR_MS, WallClock } from "../support/wall-clock.js";

const [OLD_KEY, NEW_KEY] = ["11", "22"].map((byte) => byte.repeat(32));
const keyed = (keys: string) => ({ env: { FILA_ENCRYPTION_KEY: keys } });

test("an encrypted queue leaves no plaintext, and needs every key that its messages do", async () => {
  const broker = await scratchBroker(keyed(OLD_KEY));
  let client = await RawClient.open(broker.addr, { minor: 1 });
  await client.create("plain");
  await client.enqueue("plain", ["visible-payload"]);
  await client.create("vault", { 36: true });
  await client.enqueue("vault", [record("secret-dead", [["secret-name", "secret-value"]]), "secret-old"]);
  await client.consume("vault", 1);
  await client.settle(OP.NACK, await client.take(1), "bad", { 2: true });
  await client.enqueue("vault.dlq", ["secret-direct"]);
  for (const bytes of [await client.backup(), bytesIn(broker.dataDir)])
    expect(["visible-payload", "secret-", OLD_KEY].map((text) => bytes.includes(text))).toEqual([
      true,
      false,
      false,
    ]);

  await expect(broker.restart("SIGKILL", {})).rejects.toThrow("FILA_ENCRYPTION_KEY is not set");
  await expect(broker.start(keyed(NEW_KEY))).rejects.toThrow("does not hold that key");
  await broker.start(keyed(`${NEW_KEY},${OLD_KEY}`));
  await (await RawClient.open(broker.addr)).enqueue("vault", ["secret-new"]);
  expect((await diagnosis(broker.folder, "", keyed(NEW_KEY).env)).database).toMatch(
    /^failed: a message in the queue vault/,
  );
  await expect(broker.restart("SIGTERM", keyed(NEW_KEY))).rejects.toThrow("a message in the queue vault");

  await broker.start(keyed(`${NEW_KEY},${OLD_KEY}`));
  client = await RawClient.open(broker.addr, { minor: 1 });
  await client.consume("vault.dlq", 2);
  const dead = await client.take(2);
  expect(dead).toMatchObject([
    { payload: "secret-dead", headers: [["secret-name", "secret-value"]] },
    { payload: "secret-direct" },
  ]);
  await client.consume("vault", 1);
  expect(codes(await client.settle(OP.ACK, [...dead, ...(await client.take(1))]))).toEqual([0, 0, 0]);
  expect((await diagnosis(broker.folder, "", keyed(NEW_KEY).env)).database).toMatch(/^ok/);

  await broker.restart("SIGTERM", keyed(NEW_KEY));
  client = await RawClient.open(broker.addr);
  await client.consume("vault", 1);
  expect(payloads(await client.take(1))).toEqual(["secret-new"]);
  expect(bytesIn(broker.dataDir).includes("secret-")).toBe(false);
});

test("a broker refuses an encrypted queue with no key, and a second broker on its folder", async () => {
  const broker = await scratchBroker();
  const client = await RawClient.open(broker.addr, { minor: 1 });
  await expect(client.create("vault", { 36: true })).rejects.toMatchObject({ code: 28 });
  await expect(scratchBroker({ env: { FILA_DATA_DIR: broker.dataDir } })).rejects.toThrow(
    "another broker is using",
  );
  await client.create("vault");
  await client.enqueue("vault", ["x".repeat(100_000)]);
  expect(await diagnosis(broker.folder)).toMatchObject({
    "data folder": expect.stringContaining("in use by a running broker"),
    database: "ok: format 2, intact, with 2 queues and 1 message",
  });
  expect((await diagnosis(broker.folder, "[fibp]\nmax_frame_size = 65536")).database).toMatch(
    /^failed.*max_frame_size/,
  );
});

test("a backup taken under load restores whole, but not beside the old WAL", async () => {
  const broker = await scratchBroker();
  const [producer, operator] = [await RawClient.open(broker.addr), await RawClient.open(broker.addr)];
  await producer.create("q");
  const sent: string[] = [];
  const produce = async (count: number) => {
    const batch = numbered(count, `${sent.length}-`).map((name) => name.padEnd(500, "x"));
    await producer.enqueue("q", batch);
    sent.push(...batch);
  };
  await produce(5000);
  let bytes: Buffer | undefined;
  const taking = operator.backup().then((taken) => (bytes = taken));
  while (!bytes) await produce(10);
  expect(readdirSync(broker.dataDir).filter((name) => name.startsWith("snapshot"))).toEqual([]);
  const [later] = await producer.enqueue("q", ["not in the backup"]);

  await broker.stop("SIGKILL");
  writeFileSync(join(broker.dataDir, "fila.db"), await taking);
  await expect(broker.start()).rejects.toThrow("remove fila.db-wal and fila.db-shm");
  for (const name of ["fila.db-wal", "fila.db-shm"]) rmSync(join(broker.dataDir, name));
  await broker.start();
  const client = await RawClient.open(broker.addr, { minor: 1 });
  const { depth } = await client.stats("q");
  expect([depth >= 5000, depth % 10]).toEqual([true, 0]);
  await client.consume("q", depth);
  expect(payloads(await client.take(depth))).toEqual(sent.slice(0, depth));
  expect(((await client.enqueue("q", ["new"]))[0].id ?? "") > (later.id ?? "")).toBe(true);
  await broker.restart("SIGKILL");
});

// The fixture is never written again: every later version must open it as it is.
test("a format-1 database opens whole", async () => {
  const folder = scratchFolder();
  const dataDir = join(folder, "data");
  mkdirSync(dataDir);
  copyFileSync(join(PROJECT, "test/fixtures/format-1.db"), join(dataDir, "fila.db"));
  // The broker's clock goes back to when the fixture was written, so today's date does not matter.
  const clock = new WallClock(folder);
  const writtenAtMs = Date.parse("2026-06-01T00:00:00Z");
  clock.shift(writtenAtMs + 60_000 - Date.now());
  const broker = await scratchBroker({
    env: {
      ...clock.env,
      FILA_DATA_DIR: dataDir,
      FILA_ENCRYPTION_KEY: OLD_KEY,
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
