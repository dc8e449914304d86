/** `fila queue inspect`, for people. */
import type {
  ExplainKeyResponse,
  GetStatsResponse,
  HookStats,
  KeyActivity,
  PerFairnessKeyStats,
  PerThrottleKeyStats,
} from "../../clients/typescript/src/index.js";
import { plural } from "../text/plural.js";
import { aligned, type Cell, type Columns, figure, table } from "./output.js";
import { describeQueueConfig } from "./queue-flags.js";
import { formatDuration, roughDuration } from "./values.js";

export const ACTIVITY_COLUMNS: Columns<{ activity?: KeyActivity }> = {
  SHARE: ({ activity }) => (activity?.waitP50Ms === undefined ? "" : figure(percent(activity.share))),
  "WAIT P50": ({ activity }) => waitCell(activity?.waitP50Ms),
  "WAIT P99": ({ activity }) => waitCell(activity?.waitP99Ms),
};

const KEY_COLUMNS: Columns<PerFairnessKeyStats> = {
  KEY: (key) => key.key,
  PENDING: (key) => key.pendingCount,
  DELAYED: (key) => key.delayed,
  "IN FLIGHT": (key) => key.inFlight,
  WEIGHT: (key) => key.weight,
  ...ACTIVITY_COLUMNS,
  DEFICIT: (key) => key.currentDeficit,
  "MAX IN FLIGHT": (key) => key.maxInFlight || "",
  "MAX DEPTH": (key) => key.maxDepth || "",
  STATE: (key) => (key.paused ? "paused" : ""),
};

export const THROTTLE_COLUMNS: Columns<PerThrottleKeyStats> = {
  KEY: (bucket) => bucket.key,
  MESSAGES: (bucket) => bucket.messageCount,
  "RATE/S": (bucket) => (bucket.unlimited ? "unlimited" : bucket.ratePerSecond),
  BURST: (bucket) => (bucket.unlimited ? "" : bucket.burst),
  // Rounding up would show a token that is not there.
  TOKENS: (bucket) => (bucket.unlimited ? "" : Math.floor(bucket.tokens * 100) / 100),
  STATE: (bucket) => (bucket.pausedForMs > 0 ? `paused for ${wholeSeconds(bucket.pausedForMs)}` : ""),
};

function percent(share: number): string {
  return share > 0 && share < 0.001 ? "<0.1%" : `${(share * 100).toFixed(1)}%`;
}

function waitCell(waitMs: number | undefined): Cell {
  return waitMs === undefined ? "" : figure(roughDuration(waitMs));
}

function wholeSeconds(durationMs: number): string {
  return formatDuration(Math.ceil(durationMs / 1000) * 1000);
}

export function section(title: string, lines: string[]): string[] {
  return lines.length === 0 ? [] : ["", title, ...lines.map((line) => `  ${line}`)];
}

function page<Row>(
  title: string,
  rows: Row[],
  columns: Columns<Row>,
  offset: number,
  total: number,
): string[] {
  if (rows.length === 0)
    return section(title, total > 0 ? [`${total} in all, none past --offset ${offset}`] : []);
  const end = offset + rows.length;
  const range = rows.length < total ? `, ${offset + 1} to ${end} of ${total}` : "";
  return section(
    `${title}${range}${end < total ? ` (--offset ${end} shows more)` : ""}`,
    table(rows, columns),
  );
}

function hookRows(name: string, hook: HookStats | undefined): Cell[][] {
  if (!hook) return [];
  const facts = [plural(hook.calls, "call"), plural(hook.errors, "error"), plural(hook.overruns, "overrun")];
  if (hook.breakerOpenForMs > 0) facts.push(`breaker open for ${wholeSeconds(hook.breakerOpenForMs)}`);
  return [[name, facts.join(", ")], ...(hook.lastError ? [["", `last error: ${hook.lastError}`]] : [])];
}

function oldestRows(pending: number, ageMs: number): Cell[][] {
  return pending > 0 ? [["Oldest pending", `enqueued ${roughDuration(ageMs)} ago`]] : [];
}

function activityRows(activity: KeyActivity | undefined): Cell[][] {
  if (!activity) return [];
  const { deliveries, share, waitP50Ms, waitP99Ms = 0 } = activity;
  const recent = `${percent(share)} of recent deliveries (${deliveries} in the last 5 to 10 seconds)`;
  const rows = [["Share", deliveries > 0 ? recent : "no recent deliveries"]];
  if (waitP50Ms === undefined) return rows;
  return [...rows, ["Wait", `p50 ${roughDuration(waitP50Ms)}, p99 ${roughDuration(waitP99Ms)}`]];
}

export function describeKey(
  queue: string,
  { reasons, stats, oldestPendingMs }: ExplainKeyResponse,
): string[] {
  const { key, pendingCount, delayed, inFlight, maxInFlight, maxDepth } = stats;
  const facts = [
    ["Backlog", `${pendingCount} pending, ${delayed} delayed, ${inFlight} in flight`],
    ...oldestRows(pendingCount, oldestPendingMs),
    ["Weight", stats.weight],
    ...(maxInFlight > 0 ? [["Max in flight", maxInFlight]] : []),
    ...(maxDepth > 0 ? [["Max depth", maxDepth]] : []),
    ...activityRows(stats.activity),
  ];
  return [`Key ${key} in ${queue}`, ...reasons.map(({ text }) => `  ${text}`), "", ...aligned(facts)];
}

export function describeStats(queue: string, stats: GetStatsResponse, offset: number): string[] {
  const summary = [
    ["Queue", stats.paused ? `${queue} (paused)` : queue],
    [
      "Depth",
      `${stats.depth} (${stats.pending} pending, ${stats.delayed} delayed, ${stats.inFlight} in flight)`,
    ],
    ...oldestRows(stats.pending, stats.oldestPendingMs),
    ["Active keys", stats.activeFairnessKeys],
    ["Consumers", stats.activeConsumers],
  ];
  const counters = Object.entries(stats.counters)
    .filter(([, count]) => count > 0)
    .map(([name, count]) => [name.replace(/[A-Z]/g, " $&").toLowerCase(), count]);
  const hooks = [...hookRows("on_enqueue", stats.onEnqueue), ...hookRows("on_failure", stats.onFailure)];
  return [
    ...aligned(summary),
    ...section("Settings", aligned(describeQueueConfig(stats.config))),
    ...section("Since the broker started", aligned(counters, [false, true])),
    ...section("Hooks", aligned(hooks)),
    ...page("Fairness keys", stats.perKeyStats, KEY_COLUMNS, offset, stats.keyCount),
    ...page("Throttles", stats.perThrottleStats, THROTTLE_COLUMNS, offset, stats.throttleCount),
  ];
}
