/** Checks what a hook returned, and turns it into a decision that holds no Lua value. */
import { isUtf8 } from "node:buffer";
import {
  MAX_COST,
  MAX_DURATION_MS,
  MAX_KEY_BYTES,
  MAX_PRIORITY,
  MAX_THROTTLE_KEYS,
  MAX_TIME_MS,
  MAX_WEIGHT,
} from "../wire/limits.js";
import { isAscii, toMessage } from "./byte-strings.js";
import { type EnqueueDecision, type FailureDecision, HookError } from "./hook.js";
import type { Meter } from "./runtime/meter.js";
import { toText } from "./runtime/numbers.js";
import { LuaTable } from "./runtime/table.js";
import { typeName, type Value } from "./runtime/values.js";

const MAX_REASON_BYTES = 1000;
const MAX_QUOTED_BYTES = 40;
/** Repeats included: the result is read outside the budget, so this bounds the work. */
const MAX_THROTTLE_ENTRIES = 256;
const ENQUEUE_FIELDS =
  "fairness_key, weight, throttle_keys, reject, cost, priority, delay_ms, deliver_at_ms, ttl_ms, dedupe_key";
const FAILURE_FIELDS = "action, delay_ms, pause_throttle, pause_ms";

function describe(value: Value): string {
  if (typeof value === "string") return `the string "${toMessage(value, MAX_QUOTED_BYTES)}"`;
  return typeof value === "object" ? `a ${typeName(value)}` : String(value ?? "nil");
}

function invalid(field: string, expected: string, got: string): HookError {
  return new HookError("runtime", `${field} must be ${expected}, not ${got}`);
}

/** An error, because ignoring a misspelt `throttle_keys` would let the message past its throttle. */
function unknownField(key: Value, known: string): HookError {
  const name = typeof key === "string" ? `'${toMessage(key, MAX_QUOTED_BYTES)}'` : `[${describe(key)}]`;
  return new HookError("runtime", `the result has an unknown field ${name}; the fields are ${known}`);
}

/** A metatable could supply fields that would go unread. */
function readTable(field: string, value: Value, expected: string): LuaTable {
  if (!(value instanceof LuaTable)) throw invalid(field, expected, describe(value));
  if (value.metatable) throw invalid(field, "a plain table", "one with a metatable");
  return value;
}

function readResult(result: Value, known: string): LuaTable {
  const table = readTable("the result", result, "a table");
  if (table.length > 0) throw unknownField(table.length, known);
  return table;
}

function readKey(field: string, value: Value, meter: Meter): string {
  const bytes = toText(value, meter);
  if (bytes === undefined) throw invalid(field, "a string or a number", describe(value));
  if (bytes.length === 0 || bytes.length > MAX_KEY_BYTES) {
    throw invalid(field, `1 to ${MAX_KEY_BYTES} bytes long`, String(bytes.length));
  }
  if (isAscii(bytes)) return bytes;
  // Replacing the bad bytes could give two tenants the same key.
  const buffer = Buffer.from(bytes, "latin1");
  if (!isUtf8(buffer)) throw invalid(field, "valid UTF-8", describe(value));
  return buffer.toString("utf8");
}

function readWhole(field: string, value: Value, min: number, max: number): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= max) return value || 0;
  throw invalid(field, `a whole number from ${min} to ${max}`, describe(value));
}

function readMs(field: string, value: Value, min: number, max: number): number {
  if (typeof value === "number" && value >= min && value <= max) return Math.round(value) || 0;
  throw invalid(field, `a number from ${min} to ${max}`, describe(value));
}

function tooManyThrottleKeys(): HookError {
  return new HookError("runtime", `throttle_keys must be at most ${MAX_THROTTLE_KEYS} keys`);
}

function readThrottleKeys(value: Value, meter: Meter): string[] {
  const list = readTable("throttle_keys", value, "a list");
  const keys: string[] = [];
  let entryCount = 0;
  const add = (position: Value, entry: Value): void => {
    if (entry === undefined) return;
    if (++entryCount > MAX_THROTTLE_ENTRIES) throw tooManyThrottleKeys();
    if (!Number.isInteger(position)) {
      throw invalid("throttle_keys", "a list", `a table with ${describe(position)} as a key`);
    }
    const key = readKey("each of throttle_keys", entry, meter);
    if (!keys.includes(key) && keys.push(key) > MAX_THROTTLE_KEYS) throw tooManyThrottleKeys();
  };
  for (let at = 0; at < list.length; at++) add(at + 1, list.items[at]);
  // Entries assigned after a gap are fields.
  for (let at = 0; at < list.keys.length; at++) add(list.keys[at], list.values[at]);
  return keys;
}

function readReason(value: Value): string | undefined {
  // So that `reject = is_bad and "reason"` works.
  if (value === false) return undefined;
  if (typeof value !== "string") throw invalid("reject", "a string", describe(value));
  return toMessage(value, MAX_REASON_BYTES) || "no reason given";
}

export function readEnqueueDecision(result: Value, meter: Meter): EnqueueDecision {
  const decision: EnqueueDecision = {
    reject: undefined,
    fairnessKey: undefined,
    weight: undefined,
    throttleKeys: undefined,
    cost: undefined,
    priority: undefined,
    delayMs: undefined,
    deliverAtMs: undefined,
    ttlMs: undefined,
    dedupeKey: undefined,
  };
  if (result === undefined) return decision;
  const { keys, values } = readResult(result, ENQUEUE_FIELDS);
  for (let at = 0; at < keys.length; at++) {
    const field = keys[at];
    const value = values[at];
    if (value === undefined) continue;
    if (field === "fairness_key") decision.fairnessKey = readKey(field, value, meter);
    else if (field === "weight") decision.weight = readWhole(field, value, 1, MAX_WEIGHT);
    else if (field === "throttle_keys") decision.throttleKeys = readThrottleKeys(value, meter);
    else if (field === "reject") decision.reject = readReason(value);
    else if (field === "cost") decision.cost = readWhole(field, value, 1, MAX_COST);
    else if (field === "priority") decision.priority = readWhole(field, value, 0, MAX_PRIORITY);
    else if (field === "delay_ms") decision.delayMs = readMs(field, value, 0, MAX_DURATION_MS);
    else if (field === "deliver_at_ms") decision.deliverAtMs = readMs(field, value, 0, MAX_TIME_MS);
    else if (field === "ttl_ms") decision.ttlMs = readMs(field, value, 1, MAX_DURATION_MS);
    else if (field === "dedupe_key") decision.dedupeKey = readKey(field, value, meter);
    else throw unknownField(field, ENQUEUE_FIELDS);
  }
  if (decision.delayMs !== undefined && decision.deliverAtMs !== undefined) {
    throw new HookError("runtime", "delay_ms and deliver_at_ms cannot both be set");
  }
  return decision;
}

export function readFailureDecision(result: Value, meter: Meter): FailureDecision {
  const { keys, values } = readResult(result, FAILURE_FIELDS);
  let action: Value;
  let delayMs: number | undefined;
  let throttleKey: string | undefined;
  let forMs: number | undefined;
  for (const [at, field] of keys.entries()) {
    const value = values[at];
    if (value === undefined) continue;
    if (field === "action") action = value;
    else if (field === "delay_ms") delayMs = readMs(field, value, 0, MAX_DURATION_MS);
    else if (field === "pause_throttle") throttleKey = readKey(field, value, meter);
    else if (field === "pause_ms") forMs = readMs(field, value, 1, MAX_DURATION_MS);
    else throw unknownField(field, FAILURE_FIELDS);
  }
  if (action !== "retry" && action !== "dlq") throw invalid("action", '"retry" or "dlq"', describe(action));
  if ((throttleKey === undefined) !== (forMs === undefined)) {
    throw new HookError("runtime", "pause_throttle and pause_ms must be set together");
  }
  return {
    action,
    delayMs: action === "retry" ? delayMs : undefined,
    pause: throttleKey === undefined || forMs === undefined ? undefined : { throttleKey, forMs },
  };
}
