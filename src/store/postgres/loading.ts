/** What a broker reads of a shard when it starts. It needs no term, so a standby can read it too. */
import type { Pool } from "pg";
import { SEGMENT_MESSAGES } from "../segment.js";
import type { CatalogEntry, MessageState, StoredPage, StoredSegment } from "../store.js";
import type { Client } from "./connect.js";

export const PAGE_ROWS = 2048;

/** `schema` is quoted. */
export async function readCatalog(from: Client | Pool, schema: string): Promise<CatalogEntry[]> {
  const { rows } = await from.query<{ kind: string; name: Buffer; value: string }>(
    `SELECT * FROM ${schema}.catalog`,
  );
  return rows.map((row) => ({ ...row, name: row.name.toString() }));
}

export async function* messagePages(from: Client | Pool, schema: string): AsyncIterable<StoredPage> {
  for (let after = -1; ; ) {
    const { rows: segments } = await from.query<StoredSegment>(
      `SELECT id, (SELECT live FROM ${schema}.bodies b WHERE b.id = s.id), entries
       FROM ${schema}.segments s WHERE id > $1 ORDER BY id LIMIT ${PAGE_ROWS}`,
      [after],
    );
    if (segments.length === 0) return;
    const first = (after + 1) * SEGMENT_MESSAGES;
    after = segments[segments.length - 1].id;
    const { rows: states } = await from.query<MessageState>(
      `SELECT sequence, queue_id AS "queueId", attempts, lost, due_at_ms AS "dueAtMs", expires_at_ms AS "expiresAtMs"
       FROM ${schema}.states WHERE sequence >= $1 AND sequence < $2 ORDER BY sequence`,
      [first, (after + 1) * SEGMENT_MESSAGES],
    );
    yield { segments, states };
    // Beside a busy leader, there would always be one more.
    if (segments.length < PAGE_ROWS) return;
  }
}
