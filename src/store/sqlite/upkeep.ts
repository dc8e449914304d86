import type { Database, Statement } from "better-sqlite3";
import { compactRecords } from "../segment.js";

/** A segment that lost a message more recently than this will probably lose the rest by itself. */
export const SETTLED_AFTER_MS = 10_000;
const SEGMENTS_PER_SLICE = 256;
const PAGES_PER_SLICE = 256;
/** 16 MiB of free pages are left for new messages, unless a vacuum is under way. */
const SPARE_PAGES = 1024;

/** "now": another slice is ready. "later": some segments may settle. "done": nothing until the next removal. */
export type UpkeepResult = "now" | "later" | "done";

/** Gives disk space back, in slices short enough to fit between commits. */
export class Upkeep {
  private readonly sparse: Statement;
  private readonly compact: (rows: [id: number, live: number][]) => void;
  private cursor = 0;
  private vacuuming = false;

  constructor(private readonly db: Database) {
    // A time in the future means that the clock was set back.
    this.sparse = db
      .prepare(
        `SELECT id, live FROM survivors WHERE id > ? AND abs(? - sparse_at_ms) >= ? ORDER BY id LIMIT ?`,
      )
      .raw();
    const take = db.prepare("DELETE FROM bodies WHERE id = ? RETURNING records").pluck();
    const put = db.prepare("INSERT INTO bodies VALUES (?, ?)");
    const fold = db.prepare("UPDATE segments SET live = ? WHERE id = ?");
    const forget = db.prepare("DELETE FROM survivors WHERE id = ?");
    this.compact = db.transaction((rows: [number, number][]) => {
      // SQLite merges pages on a delete, but not when an update shrinks a row.
      const bodies = rows.map(([id, live]) => compactRecords(take.get(id) as Buffer, live));
      rows.forEach(([id, live], i) => {
        put.run(id, bodies[i]);
        fold.run(live, id);
        forget.run(id);
      });
    }).immediate;
  }

  slice(nowMs: number): UpkeepResult {
    if (this.compactSome(nowMs) || this.vacuumSome()) return "now";
    return this.sparse.get(0, nowMs, 0, 1) ? "later" : "done";
  }

  private compactSome(nowMs: number): boolean {
    const rows = this.sparse.all(this.cursor, nowMs, SETTLED_AFTER_MS, SEGMENTS_PER_SLICE) as [
      number,
      number,
    ][];
    if (rows.length > 0) this.compact(rows);
    this.cursor = rows.length === SEGMENTS_PER_SLICE ? rows[rows.length - 1][0] : 0;
    return this.cursor !== 0;
  }

  private vacuumSome(): boolean {
    const { db } = this;
    const free = db.pragma("freelist_count", { simple: true }) as number;
    // Moving pages costs more than it frees until most of the file is empty.
    this.vacuuming ||= free > SPARE_PAGES && free * 2 > (db.pragma("page_count", { simple: true }) as number);
    if (!this.vacuuming) return false;
    db.exec(`PRAGMA incremental_vacuum(${PAGES_PER_SLICE})`);
    this.vacuuming = free > PAGES_PER_SLICE;
    // The file shrinks only when the WAL is copied into it.
    if (!this.vacuuming) db.pragma("wal_checkpoint(TRUNCATE)");
    return this.vacuuming;
  }
}
