import type { Client } from "./connect.js";

/** Entry n takes format n to n + 1. A released entry never changes. Names and errors are bytea, since text cannot hold NUL. */
export const SHARD_MIGRATIONS: readonly string[] = [
  `CREATE TABLE leader (epoch bigint NOT NULL, beat bigint NOT NULL, addr text NOT NULL) WITH (fillfactor = 10);
   INSERT INTO leader VALUES (0, 0, '');

   -- Where the catalogue was last seen is only for error messages, as is a shard's location.
   CREATE TABLE identity (id uuid NOT NULL, catalog_id uuid, catalog_at text);
   INSERT INTO identity VALUES (gen_random_uuid());

   CREATE TABLE catalog (kind text, name bytea, value text NOT NULL, PRIMARY KEY (kind, name));

   CREATE TABLE segments (id bigint PRIMARY KEY, entries bytea NOT NULL);
   -- Large records are kept out of line, so an ack rewrites only a narrow row.
   CREATE TABLE bodies (
     id bigint PRIMARY KEY, stored integer NOT NULL, live integer NOT NULL, sparse_at timestamptz, records bytea NOT NULL
   ) WITH (fillfactor = 80);
   ALTER TABLE bodies ALTER records SET STORAGE EXTERNAL;

   CREATE TABLE states (
     sequence bigint PRIMARY KEY, queue_id bigint NOT NULL, attempts bigint NOT NULL, lost bigint NOT NULL,
     due_at_ms bigint NOT NULL, expires_at_ms bigint NOT NULL, failed_at_ms bigint, error bytea
   );

   CREATE TABLE dedupe (
     owner_id bigint, sequence bigint, key bytea NOT NULL, created_at_ms bigint NOT NULL, PRIMARY KEY (owner_id, sequence)
   );

   CREATE TABLE chunks (
     topic_id bigint, first_offset bigint, count integer NOT NULL, at_ms bigint NOT NULL, start_bytes bigint NOT NULL,
     cipher_key_id bigint NOT NULL, records bytea NOT NULL, PRIMARY KEY (topic_id, first_offset)
   );
   ALTER TABLE chunks ALTER records SET STORAGE EXTERNAL;`,
];

export const SHARED_MIGRATIONS: readonly string[] = [
  `-- Writers take their turn on this row, so versions become visible in order.
   CREATE TABLE clock (version bigint NOT NULL);
   INSERT INTO clock VALUES (0);
   -- A null value is a deletion that other brokers have yet to hear of.
   CREATE TABLE entries (kind text, name bytea, value text, version bigint NOT NULL, PRIMARY KEY (kind, name));
   CREATE INDEX ON entries (version);

   CREATE TABLE identity (id uuid NOT NULL);
   INSERT INTO identity VALUES (gen_random_uuid());
   CREATE TABLE shards (name text PRIMARY KEY, store_id uuid NOT NULL, location text NOT NULL);
   CREATE TABLE brokers (
     addr text PRIMARY KEY, shard text NOT NULL, epoch bigint NOT NULL, version bigint NOT NULL,
     seen_at timestamptz NOT NULL, database_id text NOT NULL
   ) WITH (fillfactor = 50);`,
];

export class NewerFormat extends Error {}

/** Only reads. Resolves with 0 for a schema that is yet to be made, and refuses one from a newer Fila. */
export async function formatOf(
  client: Client,
  schema: string,
  migrations: readonly string[],
): Promise<number> {
  const { rows } = await client.query("SELECT to_regclass($1) AS format", [`${schema}.format`]);
  if (rows[0].format === null) return 0;
  const version: number = (await client.query(`SELECT version FROM ${schema}.format`)).rows[0].version;
  if (version <= migrations.length) return version;
  throw new NewerFormat(
    `the schema ${schema} has format ${version}, from a newer Fila, and this one reads up to format ${migrations.length}; upgrade Fila`,
  );
}

/** Creates or upgrades the schema, and leaves it first on the client's search path. `schema` is quoted. */
export async function migrate(client: Client, schema: string, migrations: readonly string[]): Promise<void> {
  await client.query(`SET search_path = ${schema}`);
  await client.query("BEGIN");
  try {
    // A broker that freezes here must not hold up the others.
    await client.query("SET LOCAL idle_in_transaction_session_timeout = '10s'");
    await client.query("SELECT pg_advisory_xact_lock(hashtext($1))", [`migrate ${schema}`]);
    const { rows } = await client.query(
      "SELECT to_regnamespace($1) AS schema, to_regclass('format') AS format",
      [schema],
    );
    // An administrator may have made the schema for a user who cannot.
    if (rows[0].schema === null) await client.query(`CREATE SCHEMA ${schema}`);
    if (rows[0].format === null)
      await client.query("CREATE TABLE format (version integer NOT NULL); INSERT INTO format VALUES (0)");
    const version = await formatOf(client, schema, migrations);
    for (const migration of migrations.slice(version)) await client.query(migration);
    if (version < migrations.length)
      await client.query("UPDATE format SET version = $1", [migrations.length]);
    await client.query("COMMIT");
  } catch (error) {
    await client.query("ROLLBACK").catch(() => {});
    throw error;
  }
}
