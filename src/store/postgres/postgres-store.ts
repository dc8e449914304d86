import type { Pool, QueryResultRow } from "pg";
import { Refusal } from "../../wire/errors.js";
import { compactRecords, indexOf, recordAt, segmentOf } from "../segment.js";
import type {
  CatalogEntry,
  Changes,
  Chunk,
  DedupeEntry,
  Failure,
  Snapshot,
  Store,
  StoredBody,
  StoredPage,
} from "../store.js";
import { commitQuery } from "./commit.js";
import { type Client, createPool, disconnect, shardSchema } from "./connect.js";
import { messagePages, PAGE_ROWS, readCatalog } from "./loading.js";
import type { Term } from "./term.js";

export const READ_TIMEOUT_MS = 30_000;
/** A segment that lost a message more recently than this will probably lose the rest by itself. */
const SETTLED_AFTER_MS = 10_000;
const SEGMENTS_PER_SLICE = 256;

export interface PostgresOptions {
  url: string;
  shard: string;
  /** Background work failed; it is tried again. */
  onTrouble(error: Error): void;
}

/** A shard's state in PostgreSQL, for the length of one term. Writes go on the term's connection, and reads beside it. */
export class PostgresStore implements Store {
  private readonly readers: Pool;
  private readonly connections = new Set<Client>();
  private readonly schema: string;
  private upkeepTimer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(
    private readonly term: Term,
    private readonly options: PostgresOptions,
  ) {
    this.readers = createPool(options.url, READ_TIMEOUT_MS)
      .on("connect", (client) => this.connections.add(client as unknown as Client))
      .on("remove", (client) => this.connections.delete(client as unknown as Client));
    this.schema = shardSchema(options.shard);
    this.planUpkeep(SETTLED_AFTER_MS);
  }

  get current(): boolean {
    return this.term.current;
  }

  loadCatalog(): Promise<CatalogEntry[]> {
    return readCatalog(this.readers, this.schema);
  }

  loadMessages(): AsyncIterable<StoredPage> {
    return messagePages(this.readers, this.schema);
  }

  async *loadDedupe(): AsyncIterable<DedupeEntry[]> {
    for (let last = { ownerId: -1, sequence: -1 }; ; ) {
      const rows = await this.select<Omit<DedupeEntry, "key"> & { key: Buffer }>(
        `SELECT owner_id AS "ownerId", sequence, key, created_at_ms AS "createdAtMs" FROM ${this.schema}.dedupe
         WHERE (owner_id, sequence) > ($1, $2) ORDER BY owner_id, sequence LIMIT ${PAGE_ROWS * 8}`,
        last.ownerId,
        last.sequence,
      );
      if (rows.length === 0) return;
      last = rows[rows.length - 1];
      yield rows.map((row) => ({ ...row, key: row.key.toString() }));
    }
  }

  async commit(changes: Changes): Promise<void> {
    if (changes.removed.length > 0) this.planUpkeep(SETTLED_AFTER_MS);
    await this.term.write(commitQuery(this.term.epoch, changes));
  }

  async read(sequences: readonly number[]): Promise<(StoredBody | undefined)[]> {
    const rows = await this.select<{ id: number; at_ms: number | null; bytes: Buffer }>(
      `SELECT id, NULL AS at_ms, records AS bytes FROM ${this.schema}.bodies WHERE id = ANY ($1) UNION ALL
       SELECT sequence, failed_at_ms, error FROM ${this.schema}.states WHERE sequence = ANY ($2) AND error IS NOT NULL`,
      [...new Set(sequences.map(segmentOf))],
      sequences,
    );
    const segments = new Map<number, Buffer>();
    const failures = new Map<number, Failure>();
    for (const { id, at_ms: atMs, bytes } of rows) {
      if (atMs === null) segments.set(id, bytes);
      else failures.set(id, { error: bytes.toString(), atMs });
    }
    return sequences.map((sequence) => {
      const records = segments.get(segmentOf(sequence));
      const record = records && recordAt(records, indexOf(sequence));
      return record && { record, failure: failures.get(sequence) };
    });
  }

  readLog(topicId: number, offset: number, maxBytes: number): Promise<Chunk[]> {
    const table = `${this.schema}.chunks`;
    // Walking from chunk to chunk stops at the size asked for, where a range would be scanned to the end of the log.
    return this.select<Chunk>(
      `WITH RECURSIVE walk AS (
         (SELECT *, start_bytes AS base FROM ${table} WHERE topic_id = $1 AND first_offset <= $2 ORDER BY first_offset DESC LIMIT 1)
         UNION ALL
         SELECT k.*, base FROM walk, LATERAL (
           SELECT * FROM ${table} WHERE topic_id = $1 AND first_offset = walk.first_offset + walk.count LIMIT 1
         ) k WHERE k.start_bytes - base <= $3
       ) SELECT topic_id AS "topicId", first_offset AS "firstOffset", count, at_ms AS "atMs", start_bytes AS "startBytes",
                cipher_key_id AS "cipherKeyId", records
         FROM walk WHERE first_offset + count > $2 ORDER BY first_offset`,
      topicId,
      offset,
      maxBytes,
    );
  }

  async snapshot(): Promise<Snapshot> {
    throw new Refusal("UNSUPPORTED", "this broker keeps its state in PostgreSQL; back that up with pg_dump");
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.upkeepTimer);
    this.term.end(new Error("the store is closed"));
    this.readers.end().catch(() => {});
    // A read may be waiting for a server that is out of reach, and would keep the process alive.
    for (const client of this.connections) disconnect(client);
  }

  /** Rewrites some segments that have stayed half dead. Resolves with the time until more could be ready. */
  async compact(settledAfterMs: number): Promise<number | undefined> {
    const rows = await this.select<{ id: number; live: number; records: Buffer | null }>(
      `SELECT id, live, CASE WHEN sparse_at <= now() - $1 * interval '1 ms' THEN records END AS records
       FROM ${this.schema}.bodies WHERE sparse_at IS NOT NULL ORDER BY sparse_at LIMIT ${SEGMENTS_PER_SLICE}`,
      settledAfterMs,
    );
    const settled = rows.flatMap(({ id, live, records }) =>
      records ? [{ id, live, records: compactRecords(records, live) }] : [],
    );
    if (settled.length > 0) {
      await this.term.write({
        text: `WITH compacted AS (
                 UPDATE bodies b SET stored = x.live, records = x.records, sparse_at = NULL
                 FROM unnest($2::bigint[], $3::int[], $4::bytea[]) x(id, live, records)
                 WHERE b.id = ANY ($2) AND b.id = x.id AND b.live = x.live
               ) SELECT fence($1)`,
        values: [
          this.term.epoch,
          ...(["id", "live", "records"] as const).map((name) => settled.map((row) => row[name])),
        ],
      });
    }
    if (settled.length === SEGMENTS_PER_SLICE) return 100;
    return settled.length < rows.length ? settledAfterMs : undefined;
  }

  private async select<Row extends QueryResultRow>(text: string, ...values: unknown[]): Promise<Row[]> {
    return (await this.readers.query<Row>(text, values)).rows;
  }

  private planUpkeep(afterMs: number | undefined): void {
    if (this.upkeepTimer || this.closed || afterMs === undefined) return;
    this.upkeepTimer = setTimeout(async () => {
      this.upkeepTimer = undefined;
      const nextMs = await this.compact(SETTLED_AFTER_MS).catch((error: Error) => {
        if (!this.closed) this.options.onTrouble(error);
        return SETTLED_AFTER_MS;
      });
      if (nextMs !== undefined) {
        clearTimeout(this.upkeepTimer);
        this.upkeepTimer = undefined;
      }
      this.planUpkeep(nextMs);
    }, afterMs).unref();
  }
}
