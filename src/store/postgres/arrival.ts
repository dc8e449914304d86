/** The PostgreSQL side of a move from SQLite. */
import type { CatalogEntry } from "../store.js";
import { type Client, type ShardLocation, shardSchema, withClients } from "./connect.js";
import { CHANNEL, SHARED_SCHEMA } from "./directory.js";
import { TRY_LOCK } from "./election.js";
import { Identity } from "./identity.js";
import { migrate, SHARD_MIGRATIONS } from "./migrations.js";
import { PLACE, parsePlace } from "./places.js";

const CLASHES_SHOWN = 10;
const INCOMING = "unnest($1::text[], $2::bytea[], $3::text[]) x(kind, name, value)";

async function takeEmptyShard(client: Client, shard: string): Promise<void> {
  const { rows } = await client.query(`SELECT ${TRY_LOCK} AS won`, [shard]);
  if (!rows[0].won)
    throw new Error(`the shard ${shard} has a leader; stop its brokers, or choose another --shard`);
  await migrate(client, shardSchema(shard), SHARD_MIGRATIONS);
  const used = await client.query("SELECT 1 FROM catalog WHERE kind IN ('queue', 'topic') LIMIT 1");
  if (used.rowCount)
    throw new Error(`the shard ${shard} already has queues or topics; choose another --shard`);
}

async function refuseClashes(catalog: Client, columns: unknown[]): Promise<void> {
  const { rows } = await catalog.query(
    `SELECT kind, name, e.value FROM ${SHARED_SCHEMA}.entries e JOIN ${INCOMING} USING (kind, name)
     WHERE e.value <> x.value ORDER BY kind, name`,
    columns,
  );
  if (rows.length === 0) return;
  const clashes = rows
    .slice(0, CLASHES_SHOWN)
    .map(({ kind, name, value }) =>
      kind === PLACE
        ? `${name} is on the shard ${parsePlace(value).shard}`
        : `the ${kind} ${name} has another value`,
    );
  if (rows.length > CLASHES_SHOWN) clashes.push(`and ${rows.length - CLASHES_SHOWN} more`);
  throw new Error(`names clash with the shared catalogue: ${clashes.join("; ")}`);
}

async function share(catalog: Client, identity: Identity, columns: unknown[]): Promise<void> {
  // From here to the commit, no broker can write an entry.
  const { rows } = await catalog.query(
    `UPDATE ${SHARED_SCHEMA}.clock SET version = version + 1 RETURNING version`,
  );
  await identity.register(catalog, "");
  await refuseClashes(catalog, columns);
  // A key that was revoked there stays revoked.
  await catalog.query(
    `INSERT INTO ${SHARED_SCHEMA}.entries SELECT *, $4::bigint FROM ${INCOMING} ON CONFLICT (kind, name)
     DO UPDATE SET value = excluded.value, version = excluded.version WHERE entries.kind <> 'api-key'`,
    [...columns, rows[0].version],
  );
  await catalog.query(`NOTIFY ${CHANNEL}`);
}

/** Runs `fill` on an empty shard, and commits its rows with the shared entries. Closing the connections undoes a failure. */
export function arrive<T>(
  to: ShardLocation,
  shared: readonly CatalogEntry[],
  fill: (client: Client) => Promise<T>,
): Promise<T> {
  const columns = [
    shared.map(({ kind }) => kind),
    shared.map(({ name }) => Buffer.from(name)),
    shared.map(({ value }) => value),
  ];
  return withClients(to, async (client, catalog) => {
    const identity = await Identity.of(to, client, catalog);
    await takeEmptyShard(client, to.shard);
    // Both are checked again at the end, and here so as not to copy in vain.
    await identity.register(catalog, "");
    await refuseClashes(catalog, columns);
    // A broker that has run here leaves its id prefix, and perhaps the remains of deleted queues.
    await client.query("BEGIN; TRUNCATE catalog, segments, bodies, states, dedupe, chunks");
    await identity.bind(client);
    const result = await fill(client);
    await client.query("UPDATE leader SET epoch = epoch + 1, addr = ''");
    if (catalog !== client) await catalog.query("BEGIN");
    await share(catalog, identity, columns);
    // Two databases cannot commit together. The entries go first, since they do not clash with a second attempt's.
    if (catalog !== client) await catalog.query("COMMIT");
    await client.query("COMMIT");
    return result;
  });
}
