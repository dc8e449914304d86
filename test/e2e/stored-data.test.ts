import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { diagnosis } from "../support/diagnosis.js";
import { record } from "../support/raw-bytes.js";
import { codes, numbered, OP, payloads, RawClient } from "../support/raw-client.js";
import { bytesIn, scratchBroker } from "../support/scratch.js";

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
