import type { Database } from "better-sqlite3";
import { liveCount } from "../segment.js";
import type { CatalogEntry } from "../store.js";
import { inspect } from "./files.js";
import { formatOf } from "./migrations.js";

export interface Examination {
  format: number;
  messages: number;
  catalog: CatalogEntry[];
  /** Empty when the database is sound. */
  problems: string[];
}

const MISMATCHES: Record<string, string> = {
  "segments have no payloads": "SELECT count(*) FROM segments WHERE id NOT IN (SELECT id FROM bodies)",
  "rows of payloads have no segment": "SELECT count(*) FROM bodies WHERE id NOT IN (SELECT id FROM segments)",
};

function look(db: Database): Examination {
  const format = formatOf(db);
  if (format === 0) return { format, messages: 0, catalog: [], problems: [] };
  const problems = (db.prepare("PRAGMA integrity_check(5)").pluck().all() as string[]).filter(
    (line) => line !== "ok",
  );
  if (problems.length > 0) return { format, messages: 0, catalog: [], problems };
  for (const [problem, sql] of Object.entries(MISMATCHES)) {
    const count = db.prepare(sql).pluck().get() as number;
    if (count > 0) problems.push(`${count} ${problem}`);
  }
  let messages = 0;
  const masks = db
    .prepare("SELECT coalesce(v.live, s.live) FROM segments s LEFT JOIN survivors v USING (id)")
    .pluck();
  for (const live of masks.iterate()) messages += liveCount(live as number);
  return {
    format,
    messages,
    catalog: db.prepare("SELECT kind, name, value FROM catalog").all() as CatalogEntry[],
    problems,
  };
}

/** Only reads, in one transaction, so it is safe beside a running broker. */
export function examine(path: string): Examination {
  return inspect(path, (db) => db.transaction(look)(db));
}
