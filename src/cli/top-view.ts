/** How `fila top` lays a sample out. */
import type { PerThrottleKeyStats } from "../../clients/typescript/src/index.js";
import { plural } from "../text/plural.js";
import { type Cell, type Columns, figure, table } from "./output.js";
import { NO_QUEUES } from "./queue.js";
import { ACTIVITY_COLUMNS, THROTTLE_COLUMNS } from "./queue-stats.js";
import { clipped, type Line } from "./screen.js";
import type { KeyRow, Overview, QueueSample, Rates, Sample } from "./top-sample.js";
import { roughDuration } from "./values.js";

export interface Frame {
  /** The lines and the width to fit in. */
  rows: number;
  columns: number;
  /** An index of `choicesOf`. */
  selected?: number;
  /** Why the selected key waits. */
  reasons?: string[];
}

const BAR_CELLS = 10;
const EIGHTHS = ["", ..."▏▎▍▌▋▊▉"];
/** What the figures beside a name need. */
const FIGURES_WIDTH = 64;
const REASON_LINES = 3;

function bar(fraction: number): string {
  const eighths = Math.round(Math.min(1, fraction) * BAR_CELLS * 8);
  return ("█".repeat(Math.floor(eighths / 8)) + EIGHTHS[eighths % 8]).padEnd(BAR_CELLS, "·");
}

function rate(rates: Rates | undefined, name: keyof Rates): Cell {
  if (!rates) return figure("-");
  return rates[name] < 10 ? rates[name] : Math.round(rates[name]);
}

function nameIn({ columns }: Frame, name: string): string {
  return clipped(name, Math.max(16, columns - FIGURES_WIDTH));
}

/** A table of at most `room` lines, scrolled to the page that holds the selection. */
function scrolled<Row>(rows: Row[], columns: Columns<Row>, room: number, selected?: number): Line[] {
  if (rows.length === 0) return [];
  const size = Math.max(1, rows.length < room ? rows.length : room - 2);
  const start = Math.min(Math.floor((selected ?? 0) / size) * size, rows.length - size);
  const [heading, ...body] = table(rows, columns);
  const page = body.slice(start, start + size);
  return [
    { text: heading, style: "heading" },
    ...page.map(
      (text, index): Line => ({ text, style: start + index === selected ? "selected" : undefined }),
    ),
    ...(size < rows.length ? [{ text: `${start + 1} to ${start + page.length} of ${rows.length}` }] : []),
  ];
}

function overviewLines({ queues }: Overview, frame: Frame): Line[] {
  if (queues.length === 0) return [{ text: NO_QUEUES }];
  const columns: Columns<Overview["queues"][number]> = {
    QUEUE: ({ name }) => nameIn(frame, name),
    STATE: ({ paused }) => (paused ? "paused" : ""),
    DEPTH: ({ depth }) => depth,
    "IN FLIGHT": ({ inFlight }) => inFlight,
    KEYS: ({ activeFairnessKeys }) => activeFairnessKeys,
    CONSUMERS: ({ activeConsumers }) => activeConsumers,
    "IN/S": ({ perSecond }) => rate(perSecond, "enqueued"),
    "ACK/S": ({ perSecond }) => rate(perSecond, "acked"),
    "NACK/S": ({ perSecond }) => rate(perSecond, "nacked"),
  };
  return scrolled(queues, columns, frame.rows, frame.selected);
}

function summary(sample: QueueSample): Line[] {
  const { queue, pending, delayed, inFlight, perSecond } = sample;
  const title = [sample.paused ? `${queue} (paused)` : queue, plural(sample.keyCount, "key")];
  const oldest = pending > 0 ? ` (the oldest ${roughDuration(sample.oldestPendingMs)})` : "";
  const flow = (["enqueued", "delivered", "acked", "nacked"] as const).map(
    (name) => `${rate(perSecond, name)} ${name}`,
  );
  return [
    { text: [...title, plural(sample.activeConsumers, "consumer")].join(", "), style: "heading" },
    { text: `Backlog     ${pending} pending${oldest}, ${delayed} delayed, ${inFlight} in flight` },
    { text: `Per second  ${flow.join(", ")}, ${rate(perSecond, "deadLettered")} dead-lettered` },
  ];
}

/** Always as many lines, so that the table above does not jump. */
function reasonLines(reasons: string[], columns: number): Line[] {
  const lines =
    reasons.join(" ").match(new RegExp(`\\S.{0,${Math.max(1, columns - 1)}}(?= |$)|\\S+`, "gs")) ?? [];
  return Array.from({ length: REASON_LINES }, (_, index) => ({ text: lines[index] ?? "" }));
}

function queueLines(sample: QueueSample, frame: Frame): Line[] {
  const { SHARE, "WAIT P50": p50, "WAIT P99": p99 } = ACTIVITY_COLUMNS;
  const keyColumns: Columns<KeyRow> = {
    KEY: ({ key, paused }) => nameIn(frame, paused ? `${key} (paused)` : key),
    SHARE,
    "": ({ activity }) => (activity?.deliveries ? bar(activity.share) : ""),
    WEIGHT: ({ weight }) => weight ?? "",
    PENDING: ({ pendingCount }) => pendingCount ?? "",
    "IN FLIGHT": ({ inFlight }) => inFlight ?? "",
    "WAIT P50": p50,
    P99: p99,
  };
  const { KEY: _, STATE, ...figures } = THROTTLE_COLUMNS;
  const throttleColumns: Columns<PerThrottleKeyStats> = {
    THROTTLE: ({ key }) => nameIn(frame, key),
    ...figures,
    "": ({ tokens, burst }) => (burst > 0 ? bar(tokens / burst) : ""),
    STATE,
  };
  const spaced = (lines: Line[]): Line[] => (lines.length > 0 ? [{ text: "" }, ...lines] : []);
  const above = summary(sample);
  const throttles = spaced(scrolled(sample.throttles, throttleColumns, Math.floor(frame.rows / 4)));
  const reasons = spaced(frame.reasons ? reasonLines(frame.reasons, frame.columns) : []);
  const room = frame.rows - above.length - throttles.length - reasons.length - 1;
  const keys = scrolled(sample.keys, keyColumns, room, frame.selected);
  return [...above, ...spaced(keys.length > 0 ? keys : [{ text: "No messages." }]), ...reasons, ...throttles];
}

/** The names that the selection moves over. */
export function choicesOf(sample: Sample): string[] {
  return "queues" in sample ? sample.queues.map(({ name }) => name) : sample.keys.map(({ key }) => key);
}

export function layOut(sample: Sample, frame: Frame): Line[] {
  return "queues" in sample ? overviewLines(sample, frame) : queueLines(sample, frame);
}
