import { setTimeout as sleep } from "node:timers/promises";
import type { CatalogEntry } from "../store.js";
import { type Client, connect, disconnect, prepare } from "./connect.js";
import type { Identity } from "./identity.js";
import { formatOf, migrate, SHARED_MIGRATIONS } from "./migrations.js";

export const SHARED_SCHEMA = "fila";
export const CHANNEL = "fila";
const REFRESH_EVERY_MS = 500;
const QUERY_TIMEOUT_MS = 4000;
/** A broker that has not reported for this long is taken to be gone. */
export const LIVE = "seen_at > now() - interval '3 s'";
/** How long a write waits for the other brokers to hear of it. */
const SPREAD_MS = 2000;

export interface Member {
  addr: string;
  shard: string;
  /** Its epoch as leader; 0 for a standby. */
  epoch: number;
}

/**
 * What all shards share: API keys, runtime config, where each name lives, and who leads. Every broker keeps a copy, so
 * no request waits for it, and a write is answered once the live brokers have it.
 */
export class Directory {
  /** The live brokers, as last seen. */
  members: Member[] = [];
  /** Called for each entry that has changed. */
  onChange: (entry: CatalogEntry) => void = () => {};
  /** Called once everything has been read anew, from what may be an older copy of the catalogue. */
  onReload: () => void = () => {};
  private readonly kinds = new Map<string, Map<string, string>>();
  private version = 0;
  /** The oid of the table that `version` was read from, on this connection. */
  private clockTable: number | undefined;
  private client: Client | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private refreshing: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(
    private readonly url: string,
    readonly self: Member,
    private readonly identity: Identity,
    private readonly onTrouble: (error: Error) => void,
  ) {}

  async open(): Promise<void> {
    await this.use((client) => client.query("DELETE FROM brokers WHERE seen_at < now() - interval '1 day'"));
    await this.refresh();
    this.timer = setInterval(() => this.refreshSoon(), REFRESH_EVERY_MS);
  }

  entries(kind: string): ReadonlyMap<string, string> {
    return this.kinds.get(kind) ?? new Map();
  }

  /** Tells the others that this broker now leads its shard, or with 0 that it does not. */
  async announce(epoch: number): Promise<void> {
    this.self.epoch = epoch;
    await this.refresh();
    await this.use((client) => client.query(`NOTIFY ${CHANNEL}`));
  }

  /** `when` is a condition on the stored `entries` row, if there is one. */
  async write({ kind, name, value }: CatalogEntry, when = "true"): Promise<void> {
    const { rows } = await this.use(async (client) => {
      await this.identity.confirmCatalog(client, this.self.addr);
      return client.query(
        `WITH tick AS (UPDATE clock SET version = version + 1 RETURNING version),
         put AS (
           INSERT INTO entries SELECT $1, $2, $3, version FROM tick
           ON CONFLICT (kind, name) DO UPDATE SET value = excluded.value, version = excluded.version WHERE ${when}
         ) SELECT version, pg_notify('${CHANNEL}', '') FROM tick`,
        [kind, Buffer.from(name), value ?? null],
      );
    });
    await this.refresh();
    // It is written, whatever becomes of the wait.
    await this.spread(rows[0].version).catch(this.onTrouble);
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    const { client } = this;
    this.closed = true;
    if (!client) return;
    const leaving = client.query(
      "WITH gone AS (DELETE FROM brokers WHERE addr = $1) SELECT pg_notify($2, '')",
      [this.self.addr, CHANNEL],
    );
    await Promise.race([leaving.catch(() => {}), sleep(500, undefined, { ref: false })]);
    disconnect(client);
  }

  /** Reads what is new, and reports this broker and how far it has read. */
  refresh(): Promise<void> {
    this.refreshing ??= this.use(async (client) => {
      // A call from now on may be about a later write, and needs a read of its own.
      this.refreshing = undefined;
      await this.identity.confirmCatalog(client, this.self.addr);
      await this.read(client);
      const { addr, shard, epoch } = this.self;
      const { rows } = await client.query(
        `WITH report AS (
           INSERT INTO brokers VALUES ($1, $2, $3, $4, now(), $5)
           ON CONFLICT (addr) DO UPDATE SET shard = $2, epoch = $3, version = $4, seen_at = now(), database_id = $5
         ) SELECT set_config('synchronous_commit', 'off', true),
                  (SELECT json_agg(b) FROM (SELECT addr, shard, epoch FROM brokers WHERE addr <> $1 AND ${LIVE}) b) AS others`,
        [addr, shard, epoch, this.version, this.identity.databaseId],
      );
      this.members = [this.self, ...(rows[0].others ?? [])];
    }).catch((error) => {
      this.refreshing = undefined;
      throw error;
    });
    return this.refreshing;
  }

  private refreshSoon(): void {
    this.refresh().catch((error) => this.closed || this.onTrouble(error));
  }

  /** A restore turns versions back. It either breaks the connection or replaces the tables under it. */
  private async read(client: Client): Promise<void> {
    const [clock] = (await client.query("SELECT tableoid, version FROM clock")).rows;
    const anew = clock.tableoid !== this.clockTable;
    const { rows } = await client.query("SELECT * FROM entries WHERE version > $1 ORDER BY version", [
      anew ? 0 : this.version,
    ]);
    const read = rows.map(
      ({ kind, name, value }): CatalogEntry => ({ kind, name: name.toString(), value: value ?? undefined }),
    );
    if (anew) this.dropAllBut(read);
    for (const entry of read) this.apply(entry);
    this.version = clock.version;
    this.clockTable = clock.tableoid;
    if (anew) this.onReload();
  }

  private dropAllBut(kept: readonly CatalogEntry[]): void {
    const keys = new Set(kept.map(({ kind, name }) => `${kind} ${name}`));
    for (const [kind, entries] of this.kinds) {
      for (const name of entries.keys())
        if (!keys.has(`${kind} ${name}`)) this.apply({ kind, name, value: undefined });
    }
  }

  private apply(entry: CatalogEntry): void {
    const entries = this.kinds.get(entry.kind) ?? new Map<string, string>();
    if (entries.get(entry.name) === entry.value) return;
    this.kinds.set(entry.kind, entries);
    if (entry.value === undefined) entries.delete(entry.name);
    else entries.set(entry.name, entry.value);
    this.onChange(entry);
  }

  private async spread(version: number): Promise<void> {
    const sql = `SELECT 1 FROM brokers WHERE addr <> $1 AND version < $2 AND ${LIVE}`;
    for (const untilMs = performance.now() + SPREAD_MS; performance.now() < untilMs; await sleep(2)) {
      if (this.members.length === 1) return;
      if ((await this.use((client) => client.query(sql, [this.self.addr, version]))).rowCount === 0) return;
    }
  }

  /** One piece of work at a time, on a connection that is made anew after any error. */
  private use<T>(work: (client: Client) => Promise<T>): Promise<T> {
    const result = this.last.then(async () => {
      if (this.closed) throw new Error("the broker is shutting down");
      try {
        if (!this.client) await this.connect();
        return await work(this.client as Client);
      } catch (error) {
        if (this.client) disconnect(this.client);
        this.client = undefined;
        throw error;
      }
    });
    this.last = result.catch(() => {});
    return result;
  }

  private async connect(): Promise<void> {
    const client = await connect(this.url, QUERY_TIMEOUT_MS);
    this.client = client;
    this.clockTable = undefined;
    if (this.closed) throw new Error("the broker is shutting down");
    await prepare(client);
    // Creating it here would get in the way of a restore.
    if ((await formatOf(client, SHARED_SCHEMA, SHARED_MIGRATIONS)) === 0)
      throw new Error("the database has no catalogue");
    await migrate(client, SHARED_SCHEMA, SHARED_MIGRATIONS);
    client.on("notification", () => this.refreshSoon());
    await client.query(`LISTEN ${CHANNEL}`);
  }
}
