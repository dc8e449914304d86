/** One flag for each queue setting. `--no-FLAG` restores its default. */
import { type Command, InvalidArgumentError, Option } from "commander";
import { plural } from "../text/plural.js";
import { MAX_WEIGHT } from "../wire/limits.js";
import type { QueueConfig } from "../wire/proto.generated.js";
import { UsageError } from "./errors.js";
import { readScript } from "./files.js";
import { formatDuration, MAX_UINT32, parseDuration, wholeNumber } from "./values.js";

type Value = NonNullable<QueueConfig[keyof QueueConfig]>;

interface Kind {
  /** Empty for a switch. */
  placeholder: string;
  parse?: (text: string) => Value;
  /** What the broker reads as "the default". */
  reset: Value;
  show?: (value: never) => string;
}

const SWITCH: Kind = { placeholder: "", reset: false, show: (on: boolean) => (on ? "yes" : "no") };
const SCRIPT: Kind = {
  placeholder: "<lua|@file>",
  reset: "",
  show: (script: string) => `${plural(script.trimEnd().split("\n").length, "line")} of Lua`,
};
const DURATION: Kind = { placeholder: "<duration>", parse: parseDuration, reset: 0, show: formatDuration };
const SCHEDULE: Kind = {
  placeholder: "<d,d,...>",
  parse: (text) => text.split(",").map(parseDuration),
  reset: [],
  show: (delaysMs: number[]) => delaysMs.map(formatDuration).join(","),
};

function count(max?: number): Kind {
  return { placeholder: "<n>", parse: wholeNumber(0, max), reset: 0 };
}

/** For a setting that cannot be off, where the broker would take 0 as "the default". */
function aboveZero(kind: Kind): Kind {
  const parse = (text: string): Value => {
    const value = kind.parse?.(text);
    if (!value)
      throw new InvalidArgumentError("It must be more than 0; the flag's --no- form restores the default.");
    return value;
  };
  return { ...kind, parse };
}

function choice(placeholder: string, ...words: string[]): Kind {
  const parse = (text: string): string => {
    if (!words.includes(text)) throw new InvalidArgumentError(`Use one of ${words.join(", ")}.`);
    return text;
  };
  return { placeholder: `<${placeholder}>`, parse, reset: "" };
}

function parseFraction(text: string): number {
  if (/^\d*\.?\d+$/.test(text) && Number(text) <= 1) return Number(text);
  throw new InvalidArgumentError("Use a number from 0 to 1, such as 0.25.");
}

type Flag = [name: string, kind: Kind, help: string];

/** Typed so that a new field of QueueConfig cannot be left without a flag. */
const FLAGS: Record<keyof QueueConfig, Flag> = {
  keyHeader: ["key-header", { placeholder: "<name>", reset: "" }, "the header that holds the fairness key"],
  quantum: ["quantum", aboveZero(count(MAX_WEIGHT)), "deliveries a round for each unit of a key's weight"],
  charge: ["charge", choice("what", "count", "time"), "what keys share: count (default) or time"],
  maxInFlightPerKey: ["max-in-flight-per-key", count(MAX_UINT32), "the most leases that one key may hold"],
  ordered: ["ordered", SWITCH, "deliver one message of a key at a time, in order"],
  priorityScope: [
    "priority-scope",
    choice("scope", "key", "queue"),
    "where priority counts: key (default) or queue",
  ],
  onEnqueueScript: ["on-enqueue", SCRIPT, "the hook that runs on each enqueue"],
  onFailureScript: ["on-failure", SCRIPT, "the hook that runs on each nack"],
  onHookError: [
    "on-hook-error",
    choice("action", "reject", "default"),
    "when on_enqueue fails: reject (the default), or default to enqueue as if there were no hook",
  ],
  visibilityTimeoutMs: ["visibility-timeout", aboveZero(DURATION), "how long a lease lasts (default: 30s)"],
  maxLostDeliveries: [
    "max-lost-deliveries",
    aboveZero(count(MAX_UINT32)),
    "expiries and disconnects before a dead letter (default: 10)",
  ],
  maxAttempts: [
    "max-attempts",
    aboveZero(count(MAX_UINT32)),
    "failures before a dead letter (default: 20, or until --retry-schedule runs out)",
  ],
  retry: [
    "retry",
    choice("policy", "exponential", "linear", "fixed"),
    "exponential, linear or fixed (default: once at once, then exponential)",
  ],
  retryBaseMs: ["retry-base", aboveZero(DURATION), "the first retry delay (default: 100ms)"],
  retryCapMs: ["retry-cap", aboveZero(DURATION), "the longest retry delay (default: 1m)"],
  retryJitter: [
    "retry-jitter",
    { placeholder: "<fraction>", parse: parseFraction, reset: 0 },
    "vary each delay by up to this fraction, from 0 to 1",
  ],
  retryScheduleMs: ["retry-schedule", SCHEDULE, "the delay before each retry, such as 0,5s,1m"],
  maxDepth: ["max-depth", count(), "the most messages in the queue"],
  maxDepthPerKey: ["max-depth-per-key", count(), "the most messages of one key"],
  overflow: [
    "overflow",
    choice("policy", "reject", "drop-oldest", "drop-newest", "wait"),
    "when full: reject (default), drop-oldest, drop-newest or wait",
  ],
  overflowWaitMs: ["overflow-wait", aboveZero(DURATION), "how long --overflow wait waits (default: 5s)"],
  delayMs: ["delay", DURATION, "hold each new message this long"],
  ttlMs: ["ttl", DURATION, "expire each message after this long"],
  onExpiry: [
    "on-expiry",
    choice("action", "dead-letter", "drop"),
    "for an expired message: dead-letter (default) or drop",
  ],
  dedupeWindowMs: [
    "dedupe-window",
    aboveZero(DURATION),
    "how long a dedupe key is remembered (default: 10m)",
  ],
  encrypt: ["encrypt", SWITCH, "encrypt payloads and headers on disk; only at creation"],
};

const ENTRIES = Object.entries(FLAGS) as [keyof QueueConfig, Flag][];

export function addQueueFlags(command: Command): Command {
  for (const [, [name, { placeholder, parse }, help]] of ENTRIES) {
    const option = new Option(`--${name} ${placeholder}`.trim(), help);
    command.addOption(parse ? option.argParser(parse) : option);
    command.addOption(new Option(`--no-${name}`).hideHelp());
  }
  return command.addHelpText(
    "after",
    "\nA duration is milliseconds, or has a unit: 30s, 5m, 7d.\nPut no- before a flag to restore its default: --no-ttl, --no-on-enqueue.",
  );
}

/** Only the settings that the command line names. */
export async function queueConfigFrom(command: Command): Promise<Partial<QueueConfig>> {
  const values: Record<string, Value> = {};
  for (const [field, [name, kind]] of ENTRIES) {
    const given: Value | undefined = command.getOptionValue(new Option(`--${name}`).attributeName());
    if (given === undefined) continue;
    if (given === false) values[field] = kind.reset;
    else values[field] = kind === SCRIPT ? await readScript(given as string) : given;
  }
  const config: Partial<QueueConfig> = values;
  if (config.retry && config.retryScheduleMs?.length) {
    throw new UsageError("--retry and --retry-schedule replace each other; give one of them");
  }
  // An empty list cannot be told from an absent one on the wire; naming a policy is what clears a schedule.
  if (config.retryScheduleMs?.length === 0) config.retry ??= "";
  return config;
}

/** The settings that are on, by their flags' names. */
export function describeQueueConfig(config: Partial<QueueConfig>): [name: string, value: string][] {
  return ENTRIES.flatMap(([field, [name, { show = String }]]) => {
    const value = config[field];
    const off = !value || (Array.isArray(value) && value.length === 0);
    return off ? [] : [[name, show(value as never)]];
  });
}
