import type { GetStatsResponse } from "../../../wire/proto.generated.js";
import { extend, type Point } from "../../data/history.js";
import { COLORS, MUTED_COLOR, type Series } from "../../parts/chart.js";
import { keyLink } from "../../route.js";

export interface Shares {
  points: Point<Map<string, number>>[];
  /** The keys that have a band of their own. Each keeps its colour for as long as it has one. */
  colors: Map<string, string>;
}

export const NO_SHARES: Shares = { points: [], colors: new Map() };

/** A key with a band keeps it against a rival that is only a little busier, so that equals do not flicker. */
const HOLDER_ADVANTAGE = 1.25;

export function addShares(before: Shares, stats: GetStatsResponse, atMs: number): Shares {
  const latest = new Map(stats.busiestKeys.map(({ key, share }) => [key, share]));
  const points = extend(before.points, atMs, stats.recentDeliveries > 0 ? latest : undefined);
  const totals = new Map<string, number>();
  for (const { value } of points) {
    for (const [key, share] of value ?? []) {
      totals.set(key, (totals.get(key) ?? 0) + share * (before.colors.has(key) ? HOLDER_ADVANTAGE : 1));
    }
  }
  const leaders = [...totals]
    .sort((a, b) => b[1] - a[1])
    .slice(0, COLORS.length)
    .map(([key]) => key);
  const colors = new Map([...before.colors].filter(([key]) => leaders.includes(key)));
  const free = COLORS.filter((color) => ![...colors.values()].includes(color));
  for (const key of leaders) if (!colors.has(key)) colors.set(key, free.shift() as string);
  return { points, colors };
}

export function shareSeries(queue: string, { points, colors }: Shares): Series[] {
  const named = [...colors].map(([key, color]) => ({
    label: key,
    color,
    href: keyLink(queue, key),
    values: points.map(({ value }) => (value ? (value.get(key) ?? 0) : null)),
  }));
  const rest = points.map(({ value }, index) => {
    const share = named.reduce((left, { values }) => left - (values[index] ?? 0), 1);
    // Less than this is a rounding error.
    return value ? (share > 1e-9 ? share : 0) : null;
  });
  return rest.some(Boolean) ? [...named, { label: "Other keys", color: MUTED_COLOR, values: rest }] : named;
}
