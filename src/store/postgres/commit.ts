/** A whole commit as one statement: one round trip, and no open transaction for a frozen broker to leave behind. */
import type { QueryConfig } from "pg";
import { allLive, masksBySegment } from "../segment.js";
import type { Changes, StateChange } from "../store.js";

/** Which messages of the segment `id` are being removed. */
const MASK = "(masks->(id::text))::int";

/** Rows travel as JSON. Their blobs travel in one bytea, and each row says where its own are. */
export const COMMIT_FUNCTION = `
  CREATE OR REPLACE FUNCTION commit_changes(mine bigint, c jsonb, blob bytea) RETURNS void LANGUAGE plpgsql
  -- A queue's tables swing between empty and huge faster than their statistics, so plans must not depend on those.
  -- So no table is joined freely: rows are found by "= ANY", or by a lateral lookup that OFFSET 0 keeps in its place.
  SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off SET jit = off
  SET plan_cache_mode = force_generic_plan AS $$
  DECLARE masks jsonb := c->'removed'->0; touched bigint[]; emptied bigint[];
  BEGIN
    PERFORM fence(mine);
    IF c ? 'catalog' THEN
      WITH x AS (SELECT kind, decode(name, 'hex') AS name, value FROM jsonb_to_recordset(c->'catalog') r(kind text, name text, value text)),
      gone AS (DELETE FROM catalog WHERE ctid = ANY (ARRAY(
        SELECT t.ctid FROM x, LATERAL (SELECT ctid FROM catalog WHERE kind = x.kind AND name = x.name OFFSET 0) t
        WHERE x.value IS NULL
      )))
      INSERT INTO catalog SELECT * FROM x WHERE value IS NOT NULL ON CONFLICT (kind, name) DO UPDATE SET value = excluded.value;
    END IF;
    IF c ? 'segments' THEN
      WITH x AS (SELECT * FROM jsonb_to_recordset(c->'segments') r(id bigint, live int, ea int, el int, ra int, rl int)),
      s AS (INSERT INTO segments SELECT id, substr(blob, ea, el) FROM x)
      INSERT INTO bodies SELECT id, live, live, NULL, substr(blob, ra, rl) FROM x;
    END IF;
    IF c ? 'states' THEN
      INSERT INTO states
      SELECT x.sequence, "queueId", x.attempts, x.lost, "dueAtMs", "expiresAtMs",
             CASE WHEN keep THEN old.failed_at_ms ELSE "atMs" END, CASE WHEN keep THEN old.error ELSE decode(x.error, 'hex') END
      FROM jsonb_to_recordset(c->'states') x(
        sequence bigint, "queueId" bigint, attempts bigint, lost bigint, "dueAtMs" bigint, "expiresAtMs" bigint,
        keep boolean, "atMs" bigint, error text
      ) LEFT JOIN LATERAL (SELECT failed_at_ms, error FROM states WHERE sequence = x.sequence OFFSET 0) old ON true
      ON CONFLICT (sequence) DO UPDATE SET (queue_id, attempts, lost, due_at_ms, expires_at_ms, failed_at_ms, error) = ROW(
        excluded.queue_id, excluded.attempts, excluded.lost, excluded.due_at_ms, excluded.expires_at_ms,
        excluded.failed_at_ms, excluded.error
      );
    END IF;
    IF c ? 'removed' THEN
      touched := ARRAY(SELECT jsonb_object_keys(masks)::bigint);
      DELETE FROM states WHERE ctid = ANY (ARRAY(
        SELECT s.ctid FROM unnest(touched) id,
        LATERAL (SELECT ctid, sequence FROM states WHERE sequence BETWEEN id * 32 AND id * 32 + 31 OFFSET 0) s
        WHERE ${MASK} & (1 << (sequence % 32)::int) <> 0
      ));
      WITH gone AS (DELETE FROM bodies WHERE id = ANY (touched) AND live & ~${MASK} = 0 RETURNING id)
      SELECT array_agg(id) INTO emptied FROM gone;
      DELETE FROM segments WHERE id = ANY (emptied);
      UPDATE bodies SET live = live & ~${MASK}, sparse_at = CASE
        WHEN bit_count((live & ~${MASK})::bit(32)) * 2 <= bit_count(stored::bit(32)) THEN now() END
      WHERE id = ANY (touched) AND live & ${MASK} <> 0;
    END IF;
    IF c ? 'dedupeAdded' THEN
      INSERT INTO dedupe SELECT "ownerId", sequence, decode(key, 'hex'), "createdAtMs"
      FROM jsonb_to_recordset(c->'dedupeAdded') x("ownerId" bigint, sequence bigint, key text, "createdAtMs" bigint)
      ON CONFLICT (owner_id, sequence) DO UPDATE SET key = excluded.key, created_at_ms = excluded.created_at_ms;
    END IF;
    IF c ? 'dedupeRemoved' THEN
      DELETE FROM dedupe WHERE ctid = ANY (ARRAY(
        SELECT d.ctid FROM jsonb_to_recordset(c->'dedupeRemoved') x("ownerId" bigint, sequence bigint),
        LATERAL (SELECT ctid FROM dedupe WHERE owner_id = x."ownerId" AND sequence = x.sequence OFFSET 0) d
      ));
    END IF;
    IF c ? 'chunks' THEN
      INSERT INTO chunks SELECT "topicId", "firstOffset", count, "atMs", "startBytes", "cipherKeyId", substr(blob, ra, rl)
      FROM jsonb_to_recordset(c->'chunks') x(
        "topicId" bigint, "firstOffset" bigint, count int, "atMs" bigint, "startBytes" bigint, "cipherKeyId" bigint, ra int, rl int
      );
    END IF;
    IF c ? 'trims' THEN
      DELETE FROM chunks WHERE ctid = ANY (ARRAY(
        SELECT k.ctid FROM jsonb_to_recordset(c->'trims') x("topicId" bigint, before bigint), LATERAL (
          SELECT ctid FROM chunks
          WHERE topic_id = x."topicId" AND first_offset < x.before AND first_offset + count <= x.before OFFSET 0
        ) k
      ));
    END IF;
  END $$`;

function hex(text: string): string {
  return Buffer.from(text).toString("hex");
}

/** One statement cannot change a row twice, so several changes to a message become one. */
function lastStates(states: readonly StateChange[]): StateChange[] {
  const last = new Map<number, StateChange>();
  for (const state of states) {
    last.set(
      state.sequence,
      state.failure === undefined ? { ...state, failure: last.get(state.sequence)?.failure } : state,
    );
  }
  return [...last.values()];
}

export function commitQuery(epoch: number, changes: Changes): QueryConfig {
  const blobs: Uint8Array[] = [];
  let end = 1;
  const place = (blob: Uint8Array): number => {
    blobs.push(blob);
    end += blob.length;
    return end - blob.length;
  };
  const catalog = new Map(changes.catalog.map((entry) => [`${entry.kind} ${entry.name}`, entry]));
  const rows: Record<keyof Changes, readonly object[]> = {
    catalog: Array.from(catalog.values(), (entry) => ({ ...entry, name: hex(entry.name) })),
    segments: changes.segments.map(({ id, count, entries, records }) => ({
      id,
      live: allLive(count),
      ea: place(entries),
      el: entries.length,
      ra: place(records),
      rl: records.length,
    })),
    states: lastStates(changes.states).map(({ failure, ...state }) => ({
      ...state,
      keep: failure === undefined,
      atMs: failure?.atMs,
      error: failure && hex(failure.error),
    })),
    removed: changes.removed.length > 0 ? [Object.fromEntries(masksBySegment(changes.removed))] : [],
    dedupeAdded: changes.dedupeAdded.map((entry) => ({ ...entry, key: hex(entry.key) })),
    dedupeRemoved: changes.dedupeRemoved,
    chunks: changes.chunks.map(({ records, ...chunk }) => ({
      ...chunk,
      ra: place(records),
      rl: records.length,
    })),
    trims: changes.trims,
  };
  const json = JSON.stringify(Object.fromEntries(Object.entries(rows).filter(([, list]) => list.length > 0)));
  return {
    name: "commit",
    text: "SELECT commit_changes($1, $2, $3)",
    values: [epoch, json, Buffer.concat(blobs)],
  };
}
