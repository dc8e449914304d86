const KEPT_MS = 300_000;
/** A longer silence, as in a hidden tab, is drawn as a gap. */
const GAP_MS = 15_000;

export interface Point<Value> {
  atMs: number;
  /** Undefined for a gap. */
  value?: Value;
}

/** The points of the last five minutes, with one more. */
export function extend<Value>(
  points: Point<Value>[],
  atMs: number,
  value: Value | undefined,
): Point<Value>[] {
  const kept = points.filter((point) => point.atMs > atMs - KEPT_MS && point.atMs < atMs);
  const last = kept.at(-1);
  if (last && atMs - last.atMs > GAP_MS) kept.push({ atMs: last.atMs + 1 });
  kept.push({ atMs, value });
  return kept;
}
