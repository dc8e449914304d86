/** Copies a SQLite database into a shard's tables, row for row, so that ids and ciphertexts stay as they are. */
import type { Database } from "better-sqlite3";
import { liveCount } from "../segment.js";
import type { Client } from "./connect.js";

const BATCH_ROWS = 1000;
const BATCH_BYTES = 4 * 1024 * 1024;

export interface Counts {
  messages: number;
  records: number;
  dedupeKeys: number;
}

export type OnProgress = (copiedRows: number, totalRows: number) => void;

/** By table in PostgreSQL: its columns, and the rows that they come from. */
function sources(sharedKinds: readonly string[]): Record<string, [columns: string, from: string]> {
  return {
    catalog: ["kind, CAST(name AS BLOB), value", `catalog WHERE kind NOT IN ('${sharedKinds.join("', '")}')`],
    segments: ["id, entries", "segments"],
    bodies: [
      "id, s.live, coalesce(v.live, s.live), iif(sparse_at_ms IS NULL, NULL, 'epoch'), (SELECT records FROM bodies b WHERE b.id = s.id)",
      "segments s LEFT JOIN survivors v USING (id)",
    ],
    states: [
      "sequence, queue_id, attempts, lost, due_at_ms, expires_at_ms, failed_at_ms, CAST(error AS BLOB)",
      "states",
    ],
    dedupe: ["owner_id, sequence, CAST(key AS BLOB), created_at_ms", "dedupe"],
    chunks: ["topic_id, first_offset, count, at_ms, start_bytes, cipher_key_id, records", "chunks"],
  };
}

function* batches(rows: Iterable<unknown[]>): Iterable<unknown[][]> {
  let batch: unknown[][] = [];
  let bytes = 0;
  for (const row of rows) {
    batch.push(row);
    for (const value of row) bytes += (value as { length?: number } | null)?.length ?? 0;
    if (batch.length < BATCH_ROWS && bytes < BATCH_BYTES) continue;
    yield batch;
    batch = [];
    bytes = 0;
  }
  if (batch.length > 0) yield batch;
}

/** The client is in a transaction, on the shard's empty tables. Rejects unless they end up with what SQLite has. */
export async function copyTables(
  db: Database,
  client: Client,
  sharedKinds: readonly string[],
  onProgress: OnProgress,
): Promise<Counts> {
  const number = (sql: string): number => (db.prepare(sql).pluck().get() as number | null) ?? 0;
  const check = async (what: string, expected: number, sql: string): Promise<number> => {
    const found = Number((await client.query(`SELECT (${sql}) AS found`)).rows[0].found);
    if (found !== expected)
      throw new Error(`the count of ${what} is ${expected} in SQLite but ${found} in PostgreSQL`);
    return found;
  };
  const tables = Object.entries(sources(sharedKinds)).map(([name, [columns, from]]) => ({
    name,
    select: db.prepare<[], unknown[]>(`SELECT ${columns} FROM ${from}`).raw(),
    rows: number(`SELECT count(*) FROM ${from}`),
  }));
  const totalRows = tables.reduce((sum, { rows }) => sum + rows, 0);
  let copiedRows = 0;
  for (const { name, select, rows } of tables) {
    for (const batch of batches(select.iterate())) {
      let parameter = 0;
      const tuples = batch.map((row) => `(${row.map(() => `$${++parameter}`)})`);
      await client.query(`INSERT INTO ${name} VALUES ${tuples}`, batch.flat());
      copiedRows += batch.length;
      onProgress(copiedRows, totalRows);
    }
    await check(`rows of ${name}`, rows, `SELECT count(*) FROM ${name}`);
  }

  const same = (what: string, sql: string): Promise<number> => check(what, number(sql), sql);
  await same("payload bytes", "SELECT sum(length(records)) FROM bodies");
  db.function("live_count", (live) => liveCount(live as number));
  return {
    messages: await check(
      "messages",
      number(
        "SELECT sum(live_count(coalesce(v.live, s.live))) FROM segments s LEFT JOIN survivors v USING (id)",
      ),
      "SELECT sum(bit_count(live::bit(32))) FROM bodies",
    ),
    records: await same("topic records", "SELECT sum(count) FROM chunks"),
    dedupeKeys: await same("dedupe keys", "SELECT count(*) FROM dedupe"),
  };
}
