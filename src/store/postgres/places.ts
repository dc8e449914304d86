/** The catalogue's entries that say where each queue and topic lives. */
import pg from "pg";
import type { CatalogEntry } from "../store.js";

export const PLACE = "place";
const KINDS = ["queue", "topic"] as const;

export interface Place {
  shard: string;
  kind: (typeof KINDS)[number];
}

function textOf({ shard, kind }: Place): string {
  return JSON.stringify({ shard, kind });
}

/** No place frees the name. */
export function placeEntry(name: string, place: Place | undefined): CatalogEntry {
  return { kind: PLACE, name, value: place && textOf(place) };
}

export function parsePlace(value: string): Place {
  return JSON.parse(value);
}

/** A condition: the `entries` row puts a name on this shard. */
export function isOn(shard: string): string {
  const values = KINDS.map((kind) => pg.escapeLiteral(textOf({ shard, kind })));
  return `(entries.kind = '${PLACE}' AND entries.value IN (${values}))`;
}
