/** What a start reads, a page at a time. */
import type { Database } from "better-sqlite3";
import { SEGMENT_MESSAGES } from "../segment.js";
import type {
  CatalogEntry,
  DedupeEntry,
  DedupeId,
  MessageState,
  StoredPage,
  StoredSegment,
} from "../store.js";

const PAGE_ROWS = 1024;

/** Works in every format. */
export function readCatalog(db: Database): CatalogEntry[] {
  return db.prepare("SELECT kind, name, value FROM catalog").all() as CatalogEntry[];
}

/** Works in every format. */
export function* messagePages(db: Database): Iterable<StoredPage> {
  const segmentsAfter = db.prepare(
    `SELECT id, coalesce(v.live, s.live) AS live, entries FROM segments s LEFT JOIN survivors v USING (id)
     WHERE id > ? ORDER BY id LIMIT ${PAGE_ROWS}`,
  );
  const statesBetween = db.prepare(
    `SELECT sequence, queue_id AS queueId, attempts, lost, due_at_ms AS dueAtMs, expires_at_ms AS expiresAtMs
     FROM states WHERE sequence >= ? AND sequence < ? ORDER BY sequence`,
  );
  for (let after = -1; ; ) {
    const segments = segmentsAfter.all(after) as StoredSegment[];
    if (segments.length === 0) return;
    const from = (after + 1) * SEGMENT_MESSAGES;
    after = segments[segments.length - 1].id;
    yield { segments, states: statesBetween.all(from, (after + 1) * SEGMENT_MESSAGES) as MessageState[] };
  }
}

export function* dedupePages(db: Database): Iterable<DedupeEntry[]> {
  const entriesAfter = db.prepare(
    `SELECT owner_id AS ownerId, sequence, key, created_at_ms AS createdAtMs FROM dedupe
     WHERE (owner_id, sequence) > (?, ?) ORDER BY owner_id, sequence LIMIT ${PAGE_ROWS * 8}`,
  );
  for (let last: DedupeId = { ownerId: -1, sequence: -1 }; ; ) {
    const page = entriesAfter.all(last.ownerId, last.sequence) as DedupeEntry[];
    if (page.length === 0) return;
    last = page[page.length - 1];
    yield page;
  }
}
