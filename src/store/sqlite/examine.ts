import type { Database } from "better-sqlite3";
import { readEntries } from "../segment.js";
import type { CatalogEntry } from "../store.js";
import { inspect } from "./files.js";
import { messagePages, readCatalog } from "./loading.js";
import { formatOf } from "./migrations.js";

/** What one queue's messages ask of a broker that starts on them. */
export interface StoredBacklog {
  messages: number;
  largestBytes: number;
  cipherKeyIds: Set<number>;
}

export interface Examination {
  format: number;
  /** By queue id. */
  backlogs: Map<number, StoredBacklog>;
  catalog: CatalogEntry[];
  /** Empty when the database is sound. */
  problems: string[];
}

const MISMATCHES: Record<string, string> = {
  "segments have no payloads": "SELECT count(*) FROM segments WHERE id NOT IN (SELECT id FROM bodies)",
  "rows of payloads have no segment": "SELECT count(*) FROM bodies WHERE id NOT IN (SELECT id FROM segments)",
};

function backlogsOf(db: Database): Map<number, StoredBacklog> {
  const backlogs = new Map<number, StoredBacklog>();
  for (const { segments, states } of messagePages(db)) {
    const movedTo = new Map(states.map(({ sequence, queueId }) => [sequence, queueId]));
    for (const { id, live, entries } of segments) {
      readEntries(id, live, entries, (entry) => {
        const queueId = movedTo.get(entry.sequence) ?? entry.queueId;
        const backlog = backlogs.get(queueId) ?? { messages: 0, largestBytes: 0, cipherKeyIds: new Set() };
        backlogs.set(queueId, backlog);
        backlog.messages++;
        backlog.largestBytes = Math.max(backlog.largestBytes, entry.size);
        if (entry.cipherKeyId !== 0) backlog.cipherKeyIds.add(entry.cipherKeyId);
      });
    }
  }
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
