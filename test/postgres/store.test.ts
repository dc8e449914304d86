import { describe, expect, onTestFinished, test } from "vitest";
import { commitQuery } from "../../src/store/postgres/commit.js";
import { connect, disconnect, withClients } from "../../src/store/postgres/connect.js";
import { Election } from "../../src/store/postgres/election.js";
import { Identity } from "../../src/store/postgres/identity.js";
import { NewerFormat } from "../../src/store/postgres/migrations.js";
import { PostgresStore } from "../../src/store/postgres/postgres-store.js";
import { SegmentPacker } from "../../src/store/segment.js";
import { createDatabase, sql } from "../support/postgres.js";
import { TcpProxy } from "../support/tcp-proxy.js";
import { changes, load, pack, storeSuite, texts } from "../unit/store/store-suite.js";

async function election(url: string) {
  const at = { url, catalogUrl: url, shard: "main" };
  const identity = await withClients(at, (client, catalog) => Identity.of(at, client, catalog));
  return new Election({ ...at, addr: "127.0.0.1:1", sync: "full", identity });
}

function fail(error: Error) {
  throw error;
}

async function open(url: string) {
  const term = await (await election(url)).win(new AbortController().signal, fail);
  const store = new PostgresStore(term ?? expect.unreachable(), { url, shard: "main", onTrouble: fail });
  onTestFinished(() => store.close());
  return store;
}

describe("as a Store", () =>
  storeSuite(() => {
    const url = createDatabase();
    return async () => open(await url);
  }));

async function halfDead() {
  const url = await createDatabase();
  const store = await open(url);
  const records = Array.from({ length: 10 }, (_, i) => `${i}`.padEnd(1000, "."));
  const packer = new SegmentPacker(1);
  const { sequences, segments } = pack(packer, records);
  await store.commit(changes({ segments, removed: sequences.slice(0, 8) }));
  const bytes = async () =>
    Number((await sql(url, "SELECT sum(length(records)) FROM fila_shard_main.bodies"))[0].sum);
  return { url, store, packer, records, sequences, bytes };
}

test("a sparse segment is compacted once it has settled, and its survivors stay readable", async () => {
  const { store, records, sequences, bytes } = await halfDead();
  expect(await store.compact(3_600_000)).toBe(3_600_000);
  expect(await bytes()).toBe(10_040);
  expect(await store.compact(0)).toBeUndefined();
  expect(await bytes()).toBe(2040);
  expect(await texts(store, sequences.slice(7))).toEqual([undefined, ...records.slice(8)]);
});

test.each(["commit", "compact"])("a replaced epoch cannot %s, and knows it from then on", async (write) => {
  const { url, store, packer, sequences, bytes } = await halfDead();
  await sql(url, "UPDATE fila_shard_main.leader SET epoch = epoch + 1");
  const late = changes({ segments: pack(packer, ["late"]).segments, removed: sequences });
  await expect(write === "commit" ? store.commit(late) : store.compact(0)).rejects.toThrow();
  expect(store.current).toBe(false);
  expect(await bytes()).toBe(10_040);
  expect((await load(await open(url))).sequences).toEqual(sequences.slice(8));
});

test("a newer format is refused and left as it is", async () => {
  const url = await createDatabase();
  await (await open(url)).close();
  const candidate = await election(url);
  await sql(url, "UPDATE fila_shard_main.format SET version = 99");
  await expect(candidate.win(new AbortController().signal, fail)).rejects.toThrow(NewerFormat);
  expect(await sql(url, "SELECT version, epoch FROM fila_shard_main.format, fila_shard_main.leader")).toEqual(
    [{ version: 99, epoch: "1" }],
  );
});

test("a candidate neither makes nor leads a new store where its own has gone", async () => {
  const url = await createDatabase();
  const candidate = await election(url);
  const win = () => candidate.win(new AbortController().signal, fail);
  await sql(url, "DROP SCHEMA fila_shard_main CASCADE");
  await expect(win()).rejects.toThrow("no longer holds the shard main");
  expect(await sql(url, "SELECT FROM pg_namespace WHERE nspname = 'fila_shard_main'")).toEqual([]);
  await election(url);
  await expect(win()).rejects.toThrow("no longer holds the shard main");
});

test("a candidate gives up on a connection that goes silent just after it opens", async () => {
  const proxy = await TcpProxy.start(await createDatabase());
  onTestFinished(() => proxy.close());
  const candidate = await election(proxy.url);
  proxy.cutAt("synchronous_commit");
  await expect(candidate.stand()).rejects.toThrow("Connection terminated");
});

test("closing does not wait for a read that is cut off", async () => {
  const proxy = await TcpProxy.start(await createDatabase());
  onTestFinished(() => proxy.close());
  const store = await open(proxy.url);
  await store.loadCatalog();
  proxy.cutAt("bodies");
  const reading = store.read([1]).catch((error) => error.message);
  await expect.poll(() => proxy.cut, { timeout: 30_000 }).toBe(true);
  await store.close();
  expect(await reading).toContain("Connection terminated");
});

test("a commit reads no more rows for a backlog that grew after the tables were analysed", async () => {
  const url = await createDatabase();
  await (await open(url)).close();
  const client = await connect(url);
  onTestFinished(() => disconnect(client));
  const packer = new SegmentPacker(1);
  let next = 0;
  /** Adds rows to every table, and removes the first of them. */
  const commit = (count: number) => {
    const packed = Array.from({ length: count }, () => pack(packer, ["a", "b"]));
    const ids = packed.map(({ sequences }) => ({ ownerId: 1, sequence: sequences[0] }));
    const chunk = { topicId: 1, count: 1, atMs: 1, startBytes: 0, cipherKeyId: 0, records: Buffer.from("r") };
    const state = { queueId: 1, attempts: 1, lost: 0, dueAtMs: 0, expiresAtMs: 0, failure: undefined };
    const all = changes({
      catalog: ids.map(({ sequence }, i) => ({
        kind: "pause",
        name: `${sequence}`,
        value: i ? "1" : undefined,
      })),
      segments: packed.flatMap(({ segments }) => segments),
      states: ids.map(({ sequence }) => ({ ...state, sequence })),
      removed: [...packed[0].sequences, packed[1].sequences[1]],
      dedupeAdded: ids.map((id) => ({ ...id, key: "k", createdAtMs: 1 })),
      dedupeRemoved: ids.slice(0, 1),
      chunks: ids.map(() => ({ ...chunk, firstOffset: next++ })),
      trims: [{ topicId: 1, before: 1 }],
    });
    return client.query(commitQuery(1, all));
  };
  const rowsRead = async () => {
    const text = `SELECT sum(pg_stat_get_xact_tuples_returned(oid))::int AS count FROM pg_class
                  WHERE relnamespace = 'fila_shard_main'::regnamespace`;
    return (await client.query(text)).rows[0].count;
  };
  await client.query("SET search_path = fila_shard_main");
  await commit(2);
  await client.query("VACUUM ANALYZE catalog, segments, bodies, states, dedupe, chunks");
  await commit(2);
  await client.query("BEGIN");
  await commit(500);
  const before = await rowsRead();
  await commit(2);
  expect((await rowsRead()) - before).toSatisfy((count: number) => count > 0 && count < 100);
});
