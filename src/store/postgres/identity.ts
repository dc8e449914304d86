/**
 * What ties a shard's store and the catalogue to each other. Each has a random id in its own schema, which a dump or a
 * replica keeps, and each records the other's.
 */
import pg from "pg";
import {
  type Client,
  cannotUse,
  databaseId,
  describeUrl,
  prepare,
  type ShardLocation,
  shardSchema,
} from "./connect.js";
import { LIVE, SHARED_SCHEMA } from "./directory.js";
import { formatOf, migrate, SHARD_MIGRATIONS, SHARED_MIGRATIONS } from "./migrations.js";
import { isOn } from "./places.js";

/** The catalogue has the shard in another database, so trying again is no use. */
export class ShardTaken extends Error {}

interface StoreRow {
  id: string;
  catalog_id: string | null;
  catalog_at: string | null;
}

async function readStore(client: Client, shard: string): Promise<StoreRow | undefined> {
  const schema = shardSchema(shard);
  if ((await formatOf(client, schema, SHARD_MIGRATIONS)) === 0) return undefined;
  return (await client.query<StoreRow>(`SELECT * FROM ${schema}.identity`)).rows[0];
}

async function readCatalogId(catalog: Client): Promise<string | undefined> {
  if ((await formatOf(catalog, SHARED_SCHEMA, SHARED_MIGRATIONS)) === 0) return undefined;
  return (await catalog.query(`SELECT id FROM ${SHARED_SCHEMA}.identity`)).rows[0]?.id;
}

function checkCatalog(at: ShardLocation, store: StoreRow | undefined, catalogId: string | undefined): void {
  if (!store?.catalog_id || store.catalog_id === catalogId) return;
  throw new Error(
    `the shard ${at.shard} belongs to the catalogue last seen at ${store.catalog_at}, which is not the one at ${describeUrl(at.catalogUrl)}; ` +
      "set [store] catalog_url to it. If it is lost or was a mistake, stop the shard's brokers and run this in the shard's database: " +
      `UPDATE ${shardSchema(at.shard)}.identity SET catalog_id = NULL`,
  );
}

export class Identity {
  private constructor(
    private readonly at: ShardLocation,
    private readonly storeId: string,
    private readonly catalogId: string,
    /** Tells a store from a copy of it, which has the same id. */
    readonly databaseId: string,
  ) {}

  /** Creates the schemas that are missing, unless the store belongs to another catalogue. */
  static async of(at: ShardLocation, client: Client, catalog: Client): Promise<Identity> {
    const { url, catalogUrl, shard } = at;
    const store = await prepare(client)
      .then(() => readStore(client, shard))
      .catch(cannotUse(url));
    const found = await prepare(catalog)
      .then(() => readCatalogId(catalog))
      .catch(cannotUse(catalogUrl));
    checkCatalog(at, store, found);
    const catalogId = await migrate(catalog, SHARED_SCHEMA, SHARED_MIGRATIONS)
      .then(() => readCatalogId(catalog))
      .catch(cannotUse(catalogUrl));
    // A store that exists is upgraded only by its leader.
    if (!store) await migrate(client, shardSchema(shard), SHARD_MIGRATIONS).catch(cannotUse(url));
    const storeId = (store ?? (await readStore(client, shard).catch(cannotUse(url))))?.id;
    if (!storeId || !catalogId) throw new Error("a table named identity is empty; finish the restore");
    return new Identity(at, storeId, catalogId, await databaseId(client).catch(cannotUse(url)));
  }

  /** Records the store in the catalogue. A shard that has no names and no live broker but `addr` gives way. */
  async register(catalog: Client, addr: string): Promise<void> {
    const { shard, url } = this.at;
    const [name, id, self, database, location] = [
      shard,
      this.storeId,
      addr,
      this.databaseId,
      describeUrl(url),
    ].map(pg.escapeLiteral);
    // Two statements, so that the second sees every earlier write; in one message, so that a freeze holds no lock.
    const results = await catalog.query(
      `SELECT FROM ${SHARED_SCHEMA}.clock FOR UPDATE;
       WITH other AS (SELECT location FROM ${SHARED_SCHEMA}.shards WHERE name = ${name} AND store_id <> ${id}),
       obstacle AS (
         SELECT (SELECT min(addr) FROM ${SHARED_SCHEMA}.brokers WHERE shard = ${name} AND addr <> ${self} AND ${LIVE}
                   AND (database_id <> ${database} OR EXISTS (TABLE other))) AS broker,
                (SELECT location FROM other WHERE EXISTS (SELECT FROM ${SHARED_SCHEMA}.entries WHERE ${isOn(shard)})) AS names_at
       ), put AS (
         INSERT INTO ${SHARED_SCHEMA}.shards SELECT ${name}, ${id}, ${location} FROM obstacle WHERE broker IS NULL AND names_at IS NULL
         ON CONFLICT (name) DO UPDATE SET store_id = excluded.store_id, location = excluded.location
       ) TABLE obstacle`,
    );
    const [{ broker, names_at: namesAt }] = (results as unknown as pg.QueryResult[])[1].rows;
    // Each would win the lock in its own database, and the shard would have two leaders.
    if (broker !== null) {
      throw new ShardTaken(
        `the broker at ${broker} keeps the shard ${shard} in another database; use that one, or name another shard`,
      );
    }
    if (namesAt !== null) {
      throw new ShardTaken(
        `the shard ${shard} has queues or topics in the database last seen at ${namesAt}, which is not the one at ${describeUrl(url)}; ` +
          "use that one, or name another shard. If it is lost, run this in the catalogue's database: " +
          `DELETE FROM ${SHARED_SCHEMA}.shards WHERE name = ${name}`,
      );
    }
  }

  /** Records the catalogue in the store. It comes after `register`, so that a refused start binds nothing. */
  async bind(client: Client): Promise<void> {
    const { shard, catalogUrl } = this.at;
    await client.query(
      `UPDATE ${shardSchema(shard)}.identity SET catalog_id = $1, catalog_at = $2 WHERE catalog_id IS NULL OR catalog_id = $1`,
      [this.catalogId, describeUrl(catalogUrl)],
    );
    await this.confirmStore(client);
  }

  /** A URL may come to lead elsewhere, or to a database that is empty until its restore. */
  async confirmStore(client: Client): Promise<void> {
    const store = await readStore(client, this.at.shard);
    if (store?.id !== this.storeId)
      throw new Error(`the database no longer holds the shard ${this.at.shard} that this broker started on`);
    checkCatalog(this.at, store, this.catalogId);
  }

  /** The same for the catalogue, which may also have forgotten the shard, or given its name away during a silence. */
  async confirmCatalog(catalog: Client, addr: string): Promise<void> {
    const { rows } = await catalog.query(
      `SELECT (SELECT store_id FROM ${SHARED_SCHEMA}.shards WHERE name = $1) FROM ${SHARED_SCHEMA}.identity WHERE id = $2`,
      [this.at.shard, this.catalogId],
    );
    if (rows.length === 0)
      throw new Error("the database no longer holds the catalogue that this broker started on");
    if (rows[0].store_id !== this.storeId) await this.register(catalog, addr);
  }
}
