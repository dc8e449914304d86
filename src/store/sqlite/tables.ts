import type { Database, Statement } from "better-sqlite3";
import { allLive, indexOf, liveCount, masksBySegment, recordAt, segmentOf } from "../segment.js";
import type { Changes, Failure, StoredBody } from "../store.js";
import { Chunks } from "./chunks.js";

type BodyVisitor = (index: number, body: StoredBody) => void;

const SQL = {
  putCatalog: "INSERT OR REPLACE INTO catalog VALUES (?, ?, ?)",
  deleteCatalog: "DELETE FROM catalog WHERE kind = ? AND name = ?",
  live: "SELECT s.live, coalesce(v.live, s.live) FROM segments s LEFT JOIN survivors v USING (id) WHERE id = ?",
  putSegment: "INSERT INTO segments VALUES (?, ?, ?)",
  deleteSegment: "DELETE FROM segments WHERE id = ?",
  body: "SELECT records FROM bodies WHERE id = ?",
  putBody: "INSERT INTO bodies VALUES (?, ?)",
  deleteBody: "DELETE FROM bodies WHERE id = ?",
  putSurvivors:
    "INSERT INTO survivors VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET live = excluded.live, sparse_at_ms = excluded.sparse_at_ms",
  deleteSurvivors: "DELETE FROM survivors WHERE id = ?",
  anyState: "SELECT 1 FROM states LIMIT 1",
  failure: "SELECT error, failed_at_ms AS atMs FROM states WHERE sequence = ? AND error IS NOT NULL",
  putState: "INSERT OR REPLACE INTO states VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
  putStateKeepingFailure: `INSERT INTO states VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
    queue_id = excluded.queue_id, attempts = excluded.attempts, lost = excluded.lost,
    due_at_ms = excluded.due_at_ms, expires_at_ms = excluded.expires_at_ms`,
  deleteState: "DELETE FROM states WHERE sequence = ?",
  putDedupe: "INSERT INTO dedupe VALUES (?, ?, ?, ?)",
  deleteDedupe: "DELETE FROM dedupe WHERE owner_id = ? AND sequence = ?",
};

/** The store's reads and writes on one connection, synchronously. */
export class Tables {
  readonly chunks: Chunks;
  private readonly sql: Record<keyof typeof SQL, Statement>;
  readonly commit: (changes: Changes) => void;
  /** Visits the bodies that exist, a segment at a time, with each one's index in `sequences`. */
  readonly read: (sequences: readonly number[], visit: BodyVisitor) => void;

  constructor(db: Database) {
    const statements = Object.entries(SQL).map(([name, text]) => [name, db.prepare(text)]);
    this.sql = Object.fromEntries(statements);
    this.chunks = new Chunks(db);
    this.sql.live.raw();
    this.sql.body.pluck();
    this.commit = db.transaction((changes: Changes) => this.apply(changes)).immediate;
    this.read = db.transaction(this.readBodies.bind(this));
  }

  private apply(changes: Changes): void {
    const { sql } = this;
    for (const { kind, name, value } of changes.catalog) {
      if (value === undefined) sql.deleteCatalog.run(kind, name);
      else sql.putCatalog.run(kind, name, value);
    }
    for (const { id, count, entries, records } of changes.segments) {
      sql.putSegment.run(id, allLive(count), entries);
      sql.putBody.run(id, records);
    }
    for (const { sequence, queueId, attempts, lost, dueAtMs, expiresAtMs, failure } of changes.states) {
      const put = failure === undefined ? sql.putStateKeepingFailure : sql.putState;
      put.run(
        sequence,
        queueId,
        attempts,
        lost,
        dueAtMs,
        expiresAtMs,
        failure?.atMs ?? null,
        failure?.error ?? null,
      );
    }
    if (changes.removed.length > 0) this.remove(changes.removed);
    for (const entry of changes.dedupeAdded)
      sql.putDedupe.run(entry.ownerId, entry.sequence, entry.key, entry.createdAtMs);
    for (const { ownerId, sequence } of changes.dedupeRemoved) sql.deleteDedupe.run(ownerId, sequence);
    this.chunks.apply(changes);
  }

  private remove(sequences: readonly number[]): void {
    const { sql } = this;
    if (sql.anyState.get()) for (const sequence of sequences) sql.deleteState.run(sequence);
    const nowMs = Date.now();
    for (const [id, mask] of masksBySegment(sequences)) {
      const row = sql.live.get(id) as [stored: number, live: number] | undefined;
      if (row === undefined) continue;
      const [stored, before] = row;
      const live = before & ~mask;
      if (live === before) continue;
      if (live !== 0) sql.putSurvivors.run(id, live, liveCount(live) * 2 <= liveCount(stored) ? nowMs : null);
      else {
        sql.deleteSegment.run(id);
        sql.deleteBody.run(id);
        if (before !== stored) sql.deleteSurvivors.run(id);
      }
    }
  }

  private readBodies(sequences: readonly number[], visit: BodyVisitor): void {
    const { sql } = this;
    const anyState = sql.anyState.get() !== undefined;
    let id = -1;
    let records: Buffer | undefined;
    for (const index of [...sequences.keys()].sort((a, b) => sequences[a] - sequences[b])) {
      const sequence = sequences[index];
      if (segmentOf(sequence) !== id) {
        id = segmentOf(sequence);
        records = sql.body.get(id) as Buffer | undefined;
      }
      const record = records && recordAt(records, indexOf(sequence));
      if (record)
        visit(index, {
          record,
          failure: anyState ? (sql.failure.get(sequence) as Failure | undefined) : undefined,
        });
    }
  }
}
