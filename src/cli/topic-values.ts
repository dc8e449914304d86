/** Retention, positions and filters, as people type and read them. */
import { InvalidArgumentError } from "commander";
import type { Position } from "../../clients/typescript/src/index.js";
import { collectHeader, formatDuration, parseDuration, parseTime } from "./values.js";

/** 0 is no limit. */
export interface Retention {
  retainMs: number;
  retainBytes: number;
}

const UNITS_BYTES: Record<string, number> = {
  TB: 1e12,
  GB: 1e9,
  MB: 1e6,
  kB: 1e3,
  B: 1,
  TiB: 2 ** 40,
  GiB: 2 ** 30,
  MiB: 2 ** 20,
  KiB: 2 ** 10,
};
const RETENTION_FORMS = "Use a time such as 7d, a size such as 10GB or 512MiB, or forever.";

function parseLimit(text: string): [keyof Retention, number] {
  if (/^\d[\d. dhms]*[dhms]$/.test(text)) return ["retainMs", parseDuration(text)];
  const [, amount, unit] = /^(\d+(?:\.\d+)?) ?([a-z]+)$/.exec(text.toLowerCase()) ?? [];
  const unitBytes = Object.entries(UNITS_BYTES).find(([name]) => name.toLowerCase() === unit)?.[1];
  const bytes = Math.ceil(Number(amount) * (unitBytes ?? Number.NaN));
  if (!Number.isSafeInteger(bytes)) throw new InvalidArgumentError(RETENTION_FORMS);
  return ["retainBytes", bytes];
}

/** For a repeated --retain. A limit that is not named is off. A bare number could be either, and is refused. */
export function collectRetention(typed: string, before: Retention | undefined): Retention {
  const none = { retainMs: 0, retainBytes: 0 };
  const text = typed.trim();
  if (before && (text === "forever" || before.retainMs + before.retainBytes === 0))
    throw new InvalidArgumentError("Use forever alone.");
  if (text === "forever") return none;
  const [name, limit] = parseLimit(text);
  // To the broker 0 means forever, the opposite of what it says here.
  if (limit === 0) throw new InvalidArgumentError("Use more than 0, or forever for no limit.");
  if (before?.[name]) throw new InvalidArgumentError("Give at most one time and one size.");
  return { ...none, ...before, [name]: limit };
}

export function formatSize(bytes: number): string {
  const rounded = Number(bytes.toPrecision(3));
  const [unit, unitBytes] = Object.entries(UNITS_BYTES).find(([, size]) => rounded >= size) ?? ["B", 1];
  return `${rounded / unitBytes}${unit}`;
}

export function formatRetention({ retainMs, retainBytes }: Partial<Retention> = {}): string {
  const limits = [retainMs && formatDuration(retainMs), retainBytes && formatSize(retainBytes)];
  return limits.filter(Boolean).join(" or ") || "forever";
}

export function parsePosition(typed: string): Position {
  const text = typed.trim();
  if (text === "earliest" || text === "latest") return text;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  try {
    if (/^\d{4}-/.test(text)) return new Date(parseTime(text));
  } catch {
    // Its advice includes forms that are no positions.
  }
  throw new InvalidArgumentError(
    "Use earliest, latest, an offset, a date that exists, or a time with its zone such as 2030-01-31T09:00:00Z.",
  );
}

/** For a repeated --filter: each header with the values that it may have. */
export function collectFilter(
  text: string,
  filters: Map<string, string[]> = new Map(),
): Map<string, string[]> {
  const [[name, value]] = collectHeader(text);
  return filters.set(name, [...(filters.get(name) ?? []), value]);
}
