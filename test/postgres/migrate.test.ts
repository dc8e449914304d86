import { expect, type TestContext, test } from "vitest";
import { Cli } from "../support/cli.js";
import { createDatabase, PASSWORD, sql } from "../support/postgres.js";
import { cat, fields, list, record, str } from "../support/raw-bytes.js";
import { numbered, OP } from "../support/raw-client.js";
import { CREATE_TOPIC, SUBSCRIBE, sceneOf } from "./scene.js";

const key = "root-key-for-the-tests-0123456789";
const AUTH = { FILA_BOOTSTRAP_APIKEY: key };
const PUBLISH = 0x09;

async function onSqlite(context: TestContext) {
  const scene = sceneOf(context);
  const source = await scene.broker("", AUTH);
  const admin = await scene.client(source, { key });
  await admin.create("q", { 3: 600_000 });
  await admin.admin(OP.SetConfig, { 1: "colour", 2: "blue" });
  const ids = (await admin.enqueue("q", numbered(100))).map(({ id }) => id);
  return { ...scene, source, admin, ids, cli: new Cli(source) };
}

test.for(["one database", "two databases"])(
  "everything arrives in %s, and SQLite stays usable",
  async (layout, context) => {
    const { broker, client, source, admin, ids, cli } = await onSqlite(context);
    const url = await createDatabase();
    const catalogUrl = layout === "one database" ? url : await createDatabase();
    const apiKey = (await admin.admin(OP.CreateApiKey, { 1: "worker", 3: true })).text(2);
    await admin.admin(CREATE_TOPIC, { 1: "events" });
    await admin.request(PUBLISH, list([cat(str("events"), fields(), record("event"))]));
    const send = (addr: string) =>
      fetch(`http://${addr}/api/v1/queues/q/messages`, {
        method: "POST",
        headers: { authorization: `Bearer ${key}`, "content-type": "application/json" },
        body: JSON.stringify({ payload: "once", dedupeKey: "k\0é" }),
      }).then((response) => response.json());
    const once = await send(source.addr);
    await admin.consume("q", 21);
    const leases = await admin.take(21);
    await admin.settle(OP.ACK, leases.slice(0, 20));
    await admin.settle(OP.NACK, leases.slice(20), "no\0é");
    await source.stop();

    expect(await cli.json(`migrate --to ${url} --shard east --catalog-url ${catalogUrl}`)).toEqual({
      ...{
        shard: "east",
        queues: 1,
        messages: 81,
        topics: 1,
        records: 1,
        dedupeKeys: 1,
        configKeys: 1,
        apiKeys: 1,
      },
    });
    expect(
      await sql(
        catalogUrl,
        "SELECT encode(name, 'escape') AS name, value FROM fila.entries WHERE kind = 'place' ORDER BY 1",
      ),
    ).toEqual([
      { name: "events", value: '{"shard":"east","kind":"topic"}' },
      { name: "q", value: '{"shard":"east","kind":"queue"}' },
    ]);
    const [target] = await Promise.all([
      broker(url, { ...AUTH, FILA_STORE_SHARD: "east", FILA_STORE_CATALOG_URL: catalogUrl }),
      source.start(),
    ]);
    for (const each of [target, source]) {
      const user = await client(each, { key: apiKey });
      expect((await user.admin(OP.GetConfig, { 1: "colour" })).text(1)).toBe("blue");
      expect(await send(each.addr)).toEqual({ id: once.id, duplicate: true });
      await user.consume("q", 100);
      const deliveries = await user.take(81);
      expect(deliveries.map(({ id, payload }) => [id, payload]).sort()).toEqual([
        ...ids.map((id, i) => [id, `m${i}`]).slice(20),
        [once.id, "once"],
      ]);
      const retried = deliveries.find(({ id }) => id === ids[20]);
      expect([retried?.attempts, `${retried?.tags.get(2)}`]).toEqual([1, "no\0é"]);
      await user.create("copy");
      await user.admin(SUBSCRIBE, { 1: "events", 2: "copy", 3: "earliest" });
      await user.consume("copy", 1);
      expect(await user.take(1)).toMatchObject([{ payload: "event" }]);
    }
  },
);

test("what cannot be moved whole is not moved at all", async (context) => {
  const { broker, client, source, cli } = await onSqlite(context);
  const url = await createDatabase();
  const refusal = async (flags = "") => {
    const line = await cli.fails(`migrate --to ${url} ${flags}`.trim());
    expect(line).not.toContain(PASSWORD);
    return line;
  };
  expect(await refusal()).toContain("a broker is running");
  await source.stop();
  expect(await refusal("--data-dir elsewhere")).toContain("there is no database");
  expect(await refusal("--shard No")).toContain("--shard must be");

  const leader = await broker(url);
  const admin = await client(leader);
  await admin.create("q");
  await admin.admin(OP.SetConfig, { 1: "colour", 2: "red" });
  expect(await refusal()).toContain("the shard main has a leader");
  expect(await refusal("--shard east")).toContain(
    "the config colour has another value; q is on the shard main",
  );
  const elsewhere = `migrate --to ${await createDatabase()} --catalog-url ${url}`;
  expect(await cli.fails(elsewhere)).toContain("keeps the shard main in another database");
  await leader.stop();
  expect(await refusal()).toContain("already has queues or topics");
  expect(await cli.fails(elsewhere)).toContain("the shard main has queues or topics in the database");

  // Rows that vanish on the way in.
  await sql(
    url,
    "DELETE FROM fila.entries; CREATE RULE lose AS ON INSERT TO fila_shard_east.bodies DO INSTEAD NOTHING",
  );
  expect(await refusal("--shard east")).toMatch(/rows of bodies is \d+ in SQLite but 0 in PostgreSQL/);
  expect(
    await sql(url, "SELECT kind FROM fila_shard_east.catalog UNION SELECT kind FROM fila.entries"),
  ).toEqual([]);
  await sql(url, "DROP RULE lose ON fila_shard_east.bodies");
  expect(await cli.ok(`migrate --to ${url} --shard east`)).toContain("1 queue, 100 messages");
});
