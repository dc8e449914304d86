import { test } from "vitest";
import { createDatabase, sql } from "../support/postgres.js";
import { cat, fields, list, record, str } from "../support/raw-bytes.js";
import { OP } from "../support/raw-client.js";
import { CREATE_TOPIC, GET_CLUSTER, hint, PATIENTLY, SUBSCRIBE, sceneOf, UNSUBSCRIBE } from "./scene.js";

const key = "root-key-for-the-tests-0123456789";

test("a standby is not ready, and sends every kind of client to the leader's advertised address", async (context) => {
  const { expect } = context;
  const { broker, client } = sceneOf(context);
  const url = await createDatabase();
  const leader = await broker(url, { FILA_ADVERTISE_ADDR: "localhost:1" });
  const standby = await broker(url);
  const text = "leader_hint:localhost:1";
  await expect((await client(standby, { minor: 0 })).enqueue("q", ["m"])).rejects.toMatchObject({ text });
  await expect((await client(standby, { key })).consume("q", 1)).rejects.toMatchObject({ text, code: 31 });
  const get = (addr: string, path: string) => fetch(`http://${addr}${path}`, { redirect: "manual" });
  const [ready, waiting, moved] = await Promise.all([
    get(leader.addr, "/health"),
    get(standby.addr, "/health"),
    get(standby.addr, "/queues?a=b"),
  ]);
  expect([ready.status, waiting.status, await waiting.json()]).toEqual([200, 503, { status: "standby" }]);
  expect([moved.status, moved.headers.get("location")]).toEqual([307, "http://localhost:1/queues?a=b"]);
  const [ofLeader, ofStandby] = await Promise.all([leader, standby].map(({ addr }) => get(addr, "/metrics")));
  expect([ofStandby.status, ofStandby.headers.get("content-type")]).toEqual([
    200,
    ofLeader.headers.get("content-type"),
  ]);
  expect(await ofLeader.text()).toContain("\nfila_leader 1\n");
  expect(await ofStandby.text()).toMatch(/^(# .*\n)+fila_leader 0\n$/);

  expect(await leader.stop()).toBe(0);
  await standby.logged(/^leading$/);
  expect((await get(standby.addr, "/health")).status).toBe(200);
});

test.for(["one database", "a database each"])("two shards in %s", async (layout, context) => {
  const { expect } = context;
  const { broker, client } = sceneOf(context);
  const url = await createDatabase();
  const shard = (name: string, own: string) =>
    broker(own, { FILA_STORE_SHARD: name, FILA_STORE_CATALOG_URL: url, FILA_BOOTSTRAP_APIKEY: key });
  const [east, west] = await Promise.all([
    shard("east", url),
    shard("west", layout === "one database" ? url : await createDatabase()),
  ]);
  const [a, b] = await Promise.all([client(east, { key }), client(west, { key })]);
  for (const each of [a, b]) {
    const leaders = async () => (await each.admin(GET_CLUSTER)).messages(2).map((it) => it.text(2));
    await expect.poll(leaders, PATIENTLY).toEqual([east.addr, west.addr]);
  }

  // Placement and hints.
  await a.create("e");
  await expect(a.admin(OP.CreateQueue, { 1: "w", 32: "west" })).rejects.toThrow(hint(west));
  await b.admin(OP.CreateQueue, { 1: "w", 32: "west" });
  await expect(a.admin(OP.CreateQueue, { 1: "n", 32: "north" })).rejects.toThrow("the shards are east, west");
  await expect(a.enqueue("w", ["m"])).rejects.toThrow(hint(west));
  await expect(b.consume("e.dlq", 1)).rejects.toThrow(hint(east));
  await expect((await client(west, { minor: 0, key })).enqueue("e", ["m"])).rejects.toThrow(hint(east));
  const moved = await fetch(`http://${east.addr}/api/v1/queues/w`, {
    redirect: "manual",
    headers: { authorization: `Bearer ${key}` },
  });
  expect([moved.status, moved.headers.get("location")]).toEqual([307, `http://${west.addr}/api/v1/queues/w`]);

  // One name has one shard, until it is deleted.
  await expect(b.create("e")).rejects.toThrow("already exists: e (on the shard east)");
  await expect(b.admin(CREATE_TOPIC, { 1: "e" })).rejects.toThrow(
    "e is the name of a queue (on the shard east)",
  );
  const race = await Promise.allSettled([a.create("both"), b.create("both")]);
  expect(race.map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
  await a.create("moves");
  await a.admin(OP.DeleteQueue, { 1: "moves" });
  await b.create("moves");

  // Nothing crosses.
  await a.admin(CREATE_TOPIC, { 1: "events" });
  await expect(b.create("events")).rejects.toThrow("events is the name of a topic (on the shard east)");
  await expect(b.admin(UNSUBSCRIBE, { 1: "events", 2: "w" })).rejects.toThrow(
    "w is not subscribed to events, which is on the shard east",
  );
  const messages = list(["e", "w"].map((queue) => cat(str(queue), fields(), record("m"))));
  for (const each of [a, b]) {
    await expect(each.admin(SUBSCRIBE, { 1: "events", 2: "w" })).rejects.toThrow("different shards");
    await expect(each.request(OP.TRANSACTION, cat(list([]), messages, fields()))).rejects.toThrow(
      "different shards",
    );
  }
  expect([(await a.stats("e")).depth, (await b.stats("w")).depth]).toEqual([0, 0]);

  // Config and API keys are shared.
  await a.admin(OP.SetConfig, { 1: "colour", 2: "blue" });
  expect((await b.admin(OP.GetConfig, { 1: "colour" })).text(1)).toBe("blue");
  const made = await a.admin(OP.CreateApiKey, { 1: "worker", 3: true });
  const worker = await client(west, { key: made.text(2) });
  await worker.consume("w", 10);
  await a.admin(OP.RevokeApiKey, { 1: made.text(1) });
  await b.enqueue("w", ["secret"]);
  await expect(worker.stats("w")).rejects.toThrow(/revoked|invalid/);
  expect(worker.deliveries).toEqual([]);

  // As if it had crashed between its own commit and the directory's, in a creation and in a deletion.
  await east.stop("SIGKILL");
  await sql(
    url,
    `UPDATE fila.clock SET version = version + 1;
     INSERT INTO fila.entries SELECT 'place', 'orphan', '{"shard":"east","kind":"queue"}', version FROM fila.clock;
     UPDATE fila.entries SET value = NULL, version = (SELECT version FROM fila.clock) WHERE name = 'e'`,
  );
  await east.start();
  await east.logged(
    /^leading$/,
    east.logs.findIndex(({ msg }) => msg === "listening"),
  );
  await b.create("orphan");
  await expect(b.create("e")).rejects.toThrow("on the shard east");
});

test("a shard keeps to its database and its catalogue, until it is told that one is lost", async (context) => {
  const { expect } = context;
  const { broker, client } = sceneOf(context);
  const [url, own] = await Promise.all([createDatabase(), createDatabase()]);
  const two = (store: string, catalog: string) =>
    broker(store, { FILA_STORE_SHARD: "two", FILA_STORE_CATALOG_URL: catalog });
  const refusal = (store: string, catalog: string) =>
    two(store, catalog).then(
      () => "started",
      (error: Error) => error.message,
    );
  const remedy = (message: string) => /database: (.*)/.exec(message)?.[1] ?? message;
  const first = await two(own, url);
  const [rival, stray] = await Promise.all([refusal(url, url), refusal(own, own)]);
  expect(rival).toContain(`the broker at ${first.addr} keeps the shard two in another database`);
  expect(stray).toContain(`belongs to the catalogue last seen at ${url.split("@")[1]}`);
  expect(await sql(own, "SELECT FROM pg_namespace WHERE nspname = 'fila'")).toEqual([]);

  await (await client(first)).create("q");
  await first.stop();
  const empty = await refusal(url, url);
  expect(empty).toContain(`has queues or topics in the database last seen at ${own.split("@")[1]}`);

  await Promise.all([sql(url, remedy(empty)), sql(own, remedy(stray))]);
  const [emptied, alone] = await Promise.all([two(url, url), two(own, own)]);
  await (await client(emptied)).create("q");
  expect((await (await client(alone)).stats("q")).depth).toBe(0);
});

test("a shard with no names and no live broker is gone, and another database may have its name", async (context) => {
  const { expect } = context;
  const { broker, client } = sceneOf(context);
  const [url, own] = await Promise.all([createDatabase(), createDatabase()]);
  const two = (store: string) => broker(store, { FILA_STORE_SHARD: "two", FILA_STORE_CATALOG_URL: url });
  const [main, mistake] = await Promise.all([broker(url), two(url)]);
  const admin = await client(main);
  const shards = async () => (await admin.admin(GET_CLUSTER)).messages(2).map((it) => it.text(1));
  await expect.poll(shards, PATIENTLY).toEqual(["main", "two"]);
  mistake.child.kill("SIGSTOP");
  await sql(url, "UPDATE fila.brokers SET seen_at = seen_at - interval '1 minute' WHERE shard = 'two'");
  await expect.poll(shards, PATIENTLY).toEqual(["main"]);

  const proper = await two(own);
  await (await client(proper)).create("q");
  mistake.child.kill("SIGCONT");
  expect(JSON.stringify(await mistake.logged(/cannot go on/))).toContain("in another database");
  await proper.stop();
  await expect(admin.create("q")).rejects.toThrow("on the shard two");
  expect(await shards()).toEqual(["main", "two"]);
});

test("a copy of a database serves as the original does, but not beside it", async (context) => {
  const { expect } = context;
  const { broker, client } = sceneOf(context);
  const [url, own] = await Promise.all([createDatabase(), createDatabase()]);
  const copyOf = (it: string) => createDatabase(undefined, `TEMPLATE ${new URL(it).pathname.slice(1)}`);
  const first = await broker(own, { FILA_STORE_CATALOG_URL: url });
  await (await client(first)).create("q");
  await first.stop();
  const [urlCopy, ownCopy] = await Promise.all([copyOf(url), copyOf(own)]);
  const moved = await broker(ownCopy, { FILA_STORE_CATALOG_URL: urlCopy });
  expect((await (await client(moved)).stats("q")).depth).toBe(0);
  await expect(broker(own, { FILA_STORE_CATALOG_URL: urlCopy })).rejects.toThrow("in another database");
});

/** Each puts back the rows that were saved, as a restore does. */
const RESTORES = {
  "behind a new connection": `
    SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid();
    TRUNCATE fila.clock, fila.entries;
    INSERT INTO fila.clock TABLE saved_clock;
    INSERT INTO fila.entries TABLE saved_entries`,
  "under an open connection": `
    DROP TABLE fila.clock, fila.entries;
    CREATE TABLE fila.clock AS TABLE saved_clock;
    CREATE TABLE fila.entries AS TABLE saved_entries;
    ALTER TABLE fila.entries ADD PRIMARY KEY (kind, name)`,
};

test("a leader follows a catalogue that is restored from an older copy", async (context) => {
  const { expect } = context;
  const { broker, client } = sceneOf(context);
  const [url, own] = await Promise.all([createDatabase(), createDatabase()]);
  const leader = await broker(own, { FILA_STORE_CATALOG_URL: url, FILA_BOOTSTRAP_APIKEY: key });
  const admin = await client(leader, { key });
  const made = await admin.admin(OP.CreateApiKey, { 1: "worker", 3: true });
  await admin.create("deleted");
  await sql(
    url,
    "CREATE TABLE saved_clock AS TABLE fila.clock; CREATE TABLE saved_entries AS TABLE fila.entries",
  );
  await admin.admin(OP.DeleteQueue, { 1: "deleted" });
  await admin.create("later");
  const places = async () =>
    (await sql(url, "SELECT name FROM fila.entries WHERE kind = 'place' AND value IS NOT NULL")).map(
      ({ name }) => `${name}`,
    );

  for (const [how, restore] of Object.entries(RESTORES)) {
    for (let i = 0; i < 10; i++) await admin.admin(OP.SetConfig, { 1: "colour", 2: `${i}` });
    await sql(url, `LOCK fila.clock, fila.entries; ${restore}`);
    await expect.poll(places, { ...PATIENTLY, message: how }).toEqual(["later"]);
    await expect(admin.admin(OP.GetConfig, { 1: "colour" }), how).rejects.toThrow("not found");
    const worker = await client(leader, { key: made.text(2) });
    await admin.admin(OP.RevokeApiKey, { 1: made.text(1) });
    await expect(worker.stats("later"), how).rejects.toThrow(/revoked|invalid/);
    await admin.create("new");
    await admin.admin(OP.DeleteQueue, { 1: "new" });
  }
});
