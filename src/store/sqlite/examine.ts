import type { Database } from "better-sqlite3";
import { type StoredBacklogs, tallyPage } from "../backlogs.js";
import type { CatalogEntry } from "../store.js";
import { inspect } from "./files.js";
import { messagePages, readCatalog } from "./loading.js";
import { formatOf } from "./migrations.js";

export interface Examination {
  format: number;
  backlogs: StoredBacklogs;
  catalog: CatalogEntry[];
  /** Empty when the database is sound. */
  problems: string[];
}

const MISMATCHES: Record<string, string> = {
  "segments have no payloads": "SELECT count(*) FROM segments WHERE id NOT IN (SELECT id FROM bodies)",
  "rows of payloads have no segment": "SELECT count(*) FROM bodies WHERE id NOT IN (SELECT id FROM segments)",
};

function backlogsOf(db: Database): StoredBacklogs {
  const backlogs: StoredBacklogs = new Map();
  for (const page of messagePages(db)) tallyPage(backlogs, page);
  return backlogs;
}

function look(db: Database): Examination {
  const format = formatOf(db);
  if (format === 0) return { format, backlogs: new Map(), catalog: [], problems: [] };
  const problems = (db.prepare("PRAGMA integrity_check(5)").pluck().all() as string[]).filter(
    (line) => line !== "ok",
  );
  if (problems.length > 0) return { format, backlogs: new Map(), catalog: [], problems };
  for (const [problem, sql] of Object.entries(MISMATCHES)) {
    const count = db.prepare(sql).pluck().get() as number;
    if (count > 0) problems.push(`${count} ${problem}`);
  }
  return { format, backlogs: backlogsOf(db), catalog: readCatalog(db), problems };
}

/** Only reads, in one transaction, so it is safe beside a running broker. */
export function examine(path: string): Examination {
  return inspect(path, (db) => db.transaction(look)(db));
}
