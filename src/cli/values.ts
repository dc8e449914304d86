/** Values as people type and read them. Each parser suits commander, and its error is a sentence. */
import { InvalidArgumentError } from "commander";
import { SMALLEST_UNIX_MS } from "../text/message-json.js";
import { MAX_DURATION_MS } from "../wire/limits.js";

/** A larger number would wrap around in a uint32 field. */
export const MAX_UINT32 = 0xffff_ffff;

const UNITS_MS: Record<string, number> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };
const DURATION_PART = /(\d+(?:\.\d+)?) ?(ms|[smhd])/g;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/i;

export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = Number(text);
    if (/^\d+$/.test(text.trim()) && value >= min && value <= max) return value;
    const range = max === Number.MAX_SAFE_INTEGER ? `, ${min} or more` : ` from ${min} to ${max}`;
    throw new InvalidArgumentError(`Use a whole number${range}.`);
  };
}

/** `30000`, `30s`, `1.5h` or `1h30m`, in milliseconds. */
export function parseDuration(typed: string): number {
  const text = typed.trim().replace(/^\d+$/, "$&ms");
  if (text === "" || text.replace(DURATION_PART, "").trim() !== "") {
    throw new InvalidArgumentError("Use milliseconds, or a duration such as 500ms, 30s, 5m, 2h or 7d.");
  }
  let totalMs = 0;
  for (const [, amount, unit] of text.matchAll(DURATION_PART)) totalMs += Number(amount) * UNITS_MS[unit];
  if (totalMs > MAX_DURATION_MS) {
    throw new InvalidArgumentError(`Use at most ${formatDuration(MAX_DURATION_MS)}.`);
  }
  // Rounding down to 0 would mean "off".
  return totalMs > 0 ? Math.max(1, Math.round(totalMs)) : 0;
}

/** A duration for a timer of this process, which can wait a little over 24 days. */
export function durationFrom(minMs: number): (text: string) => number {
  const maxMs = 24 * UNITS_MS.d;
  return (text) => {
    const durationMs = parseDuration(text);
    if (durationMs >= minMs && durationMs <= maxMs) return durationMs;
    throw new InvalidArgumentError(
      `Use a duration from ${formatDuration(minMs)} to ${formatDuration(maxMs)}.`,
    );
  };
}

/** Exact, and in a form that parseDuration reads back. */
export function formatDuration(durationMs: number): string {
  let restMs = Math.round(durationMs);
  let text = "";
  for (const [unit, unitMs] of Object.entries(UNITS_MS)) {
    if (restMs >= unitMs) text += `${Math.floor(restMs / unitMs)}${unit}`;
    restMs %= unitMs;
  }
  return text || "0s";
}

/** To two or three figures, for a measured time. */
export function roughDuration(durationMs: number): string {
  if (durationMs < 1000) return `${Math.round(durationMs)}ms`;
  if (durationMs < 60_000) return `${Number((durationMs / 1000).toFixed(1))}s`;
  const stepMs = durationMs < UNITS_MS.h ? UNITS_MS.s : UNITS_MS.m;
  return formatDuration(Math.round(durationMs / stepMs) * stepMs);
}

/** An ISO 8601 date or time, Unix milliseconds, or a duration from now; as Unix milliseconds. */
export function parseTime(typed: string): number {
  const text = typed.trim();
  if (/^\d{1,15}$/.test(text)) {
    if (Number(text) >= SMALLEST_UNIX_MS) return Number(text);
    throw new InvalidArgumentError(
      "A bare number is Unix time in milliseconds; this one is too small for that.",
    );
  }
  if (/^\+?\d[\d. dhms]*[dhms]$/.test(text)) return Date.now() + parseDuration(text.replace("+", ""));
  const [, date, time, zone] = ISO_TIME.exec(text) ?? [];
  if (time !== undefined && zone === undefined) {
    throw new InvalidArgumentError("Add a time zone, such as Z or +02:00.");
  }
  const timeMs = Date.parse(`${date}T${time ?? "00:00"}${zone?.toUpperCase() ?? "Z"}`);
  // Date.parse turns 30 February into a day in March.
  if (timeMs > 0 && new Date(date).toISOString().startsWith(date)) return timeMs;
  throw new InvalidArgumentError(
    "Use a time such as 2030-01-31T09:00:00Z, a date, Unix milliseconds, or a duration from now such as 7d.",
  );
}

export function formatTime(timeMs: number): string {
  const time = new Date(timeMs);
  return Number.isNaN(time.getTime()) ? String(timeMs) : time.toISOString().replace(/\.\d+Z$/, "Z");
}

/** For a repeated `--header NAME=VALUE`. A map, so that `__proto__` is a name like any other. */
export function collectHeader(text: string, headers: Map<string, string> = new Map()): Map<string, string> {
  const equals = text.indexOf("=");
  if (equals < 1) throw new InvalidArgumentError("Use NAME=VALUE, such as tenant=acme.");
  return headers.set(text.slice(0, equals), text.slice(equals + 1));
}
