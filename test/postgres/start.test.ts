import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { checkFitToLead } from "../../src/server/cluster/fitness.js";
import type { Settings } from "../../src/server/settings.js";
import { connect, disconnect, withClient } from "../../src/store/postgres/connect.js";
import { diagnosis } from "../support/diagnosis.js";
import { createDatabase, PASSWORD, sql } from "../support/postgres.js";
import { hex } from "../support/raw-bytes.js";
import { codes, OP, RawClient } from "../support/raw-client.js";
import { scratchBroker, scratchFolder } from "../support/scratch.js";
import { CREATE_TOPIC } from "./scene.js";

const diagnose = (url: string) => diagnosis(scratchFolder(), "", { FILA_STORE_URL: url });

/** Makes a database that says it is on PostgreSQL 13. */
async function oldServer(url: string) {
  await sql(
    url,
    `CREATE FUNCTION public.current_setting(text) RETURNS text LANGUAGE sql AS
       $$ SELECT CASE $1 WHEN 'server_version_num' THEN '130009' ELSE pg_catalog.current_setting($1) END $$;
     ALTER DATABASE ${new URL(url).pathname.slice(1)} SET search_path = public, pg_catalog`,
  );
  return url;
}

test.each<[string, (url: string) => string | Promise<string>]>([
  ["password authentication failed", (url) => url.replace(PASSWORD, `${PASSWORD}-wrong`)],
  ["percent-encoded", (url) => url.replace(`fila:${PASSWORD}`, `127.0.0.1:${new URL(url).port}/${PASSWORD}`)],
  ["it is version 13, and Fila needs 14 or later", oldServer],
  ["Fila needs UTF8", (url) => createDatabase(url, "ENCODING LATIN1 TEMPLATE template0")],
  [
    "format 99, from a newer Fila",
    (url) =>
      sql(
        url,
        "CREATE SCHEMA fila_shard_main; CREATE TABLE fila_shard_main.format AS SELECT 99 AS version",
      ).then(() => url),
  ],
])("a start and the doctor both say %j, and show no password", async (reason, spoil) => {
  const url = await spoil(await createDatabase());
  const failure = await scratchBroker({ env: { FILA_STORE_URL: url } }).catch((error) => error.message);
  const findings = await diagnose(url);
  expect(failure).toContain(reason);
  expect(findings.database).toMatch(new RegExp(`^failed: .*${reason}`));
  expect(JSON.stringify([failure, findings])).not.toContain(PASSWORD);
});

test("the doctor changes nothing, and reads the formats beside a running broker", async () => {
  const url = await createDatabase();
  expect((await diagnose(url)).database).toMatch(/^ok: PostgreSQL \d+ .* is created by the first start/);
  expect(await sql(url, "SELECT 1 FROM pg_namespace WHERE nspname LIKE 'fila%'")).toEqual([]);
  await scratchBroker({ env: { FILA_STORE_URL: url } });
  const formatted = expect.stringMatching(/^ok: .* has format \d+$/);
  expect(await diagnose(url)).toMatchObject({ database: formatted, catalogue: formatted });
  const everywhere = await diagnosis(scratchFolder(), "", {
    FILA_STORE_URL: url,
    FILA_LISTEN_ADDR: "0.0.0.0:5555",
  });
  expect(everywhere["advertised address"]).toMatch(/^failed: .*advertise_addr/);
});

test("no secret is stored in clear, and a standby without the encryption key does not lead", async () => {
  const url = await createDatabase();
  const env = { FILA_STORE_URL: url, FILA_BOOTSTRAP_APIKEY: "secret-root" };
  const keyed = { env: { ...env, FILA_ENCRYPTION_KEY: "11".repeat(32) } };
  const leader = await scratchBroker(keyed);
  // Nothing needs the key yet.
  const standby = await scratchBroker({ env });
  const admin = await RawClient.open(leader.addr, { key: "secret-root" });
  const key = (await admin.admin(OP.CreateApiKey, { 1: "worker", 3: true })).text(2);
  await Promise.all([admin.create("plain"), admin.create("vault", { 36: true })]);
  await Promise.all([admin.enqueue("plain", ["visible"]), admin.enqueue("vault", ["secret-payload"])]);
  const rows = await sql(
    url,
    "SELECT encode(records, 'escape') FROM fila_shard_main.bodies UNION SELECT value FROM fila.entries",
  );
  const stored = JSON.stringify(rows);
  expect(["visible", "worker", "secret-", key.slice(-40)].map((text) => stored.includes(text))).toEqual([
    true,
    true,
    false,
    false,
  ]);

  await expect(scratchBroker({ env })).rejects.toThrow("the queue vault needs an encryption key");
  await leader.stop();
  expect(JSON.stringify(await standby.logged(/cannot go on/))).toContain("FILA_ENCRYPTION_KEY is not set");
  await standby.stop();
  await leader.start();
  const worker = await RawClient.open(leader.addr, { key });
  await worker.consume("vault", 1);
  expect(await worker.take(1)).toMatchObject([{ payload: "secret-payload" }]);
});

test("a standby must have the older keys and the frame size that stored data needs", async () => {
  const url = await createDatabase();
  const [older, newer] = ["11".repeat(32), "22".repeat(32)];
  const keyed = (keys: string) => ({ env: { FILA_STORE_URL: url, FILA_ENCRYPTION_KEY: keys } });
  const leader = await scratchBroker(keyed(older));
  const before = await RawClient.open(leader.addr);
  await Promise.all([
    before.create("vault", { 36: true }),
    before.admin(CREATE_TOPIC, { 1: "log", 2: { 4: true } }),
  ]);
  await before.enqueue("vault", ["x".repeat(2000)]);
  before.close();
  await leader.restart("SIGTERM", keyed(`${newer},${older}`));
  const check = (keys: string[], maxFrameBytes: number) => {
    const settings = { encryptionKeys: keys.map((key) => Buffer.from(key, "hex")), fibp: { maxFrameBytes } };
    return withClient(url, (client) => checkFitToLead(client, "main", settings as Settings));
  };
  await expect(check([older], 1e6)).rejects.toThrow("the topic log needs an encryption key");
  await expect(check([newer], 1e6)).rejects.toThrow("a message in the queue vault needs an encryption key");
  await expect(check([newer, older], 2000)).rejects.toThrow("needs a max_frame_size");
  await check([newer, older], 1e6);
});

test("a commit that PostgreSQL refuses confirms nothing, and the leader goes on", async () => {
  const url = await createDatabase();
  const broker = await scratchBroker({ env: { FILA_STORE_URL: url } });
  const client = await RawClient.open(broker.addr);
  await client.create("q");
  await sql(url, "ALTER TABLE fila_shard_main.bodies ADD CHECK (length(records) < 1000)");
  expect(await client.enqueue("q", ["x".repeat(2000)])).toMatchObject([
    { text: expect.stringContaining("storage error") },
  ]);
  expect(codes(await client.enqueue("q", ["small"]))).toEqual([0]);
  expect((await client.stats("q")).depth).toBe(1);
});

test("a client that connects while a restarted broker loads is served, not turned away", async () => {
  const url = await createDatabase();
  const broker = await scratchBroker({ env: { FILA_STORE_URL: url } });
  await broker.stop();
  const blocker = await connect(url);
  onTestFinished(() => disconnect(blocker));
  await blocker.query("BEGIN; LOCK fila_shard_main.segments");
  const starting = broker.start();
  const waiting =
    "SELECT 1 FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))";
  await expect
    .poll(async () => (await blocker.query(waiting)).rowCount, { timeout: 30_000 })
    .toBeGreaterThan(0);
  const client = new RawClient(broker.addr);
  client.send(Buffer.from("FIBP"), hex("01 00"));
  const creating = client.create("q");
  await once(client.socket, "connect");
  await blocker.query("COMMIT");
  await Promise.all([starting, creating]);
  expect(codes(await client.enqueue("q", ["m"]))).toEqual([0]);
});
