import { z } from "zod";
import { checkSize } from "../wire/checks.js";
import { invalid } from "../wire/errors.js";
import { MAX_COST, MAX_DURATION_MS, MAX_KEY_BYTES, MAX_SCRIPT_BYTES } from "../wire/limits.js";
import type { QueueConfig } from "../wire/proto.generated.js";

export const MAX_LEASE_MS = 7 * 24 * 3600 * 1000;
export const MAX_COUNT = 2 ** 31 - 1;
const MAX_SCHEDULE_LENGTH = 100;

function upTo(most: number): z.ZodNumber {
  const error = `must be a whole number from 0 to ${most}`;
  return z.number({ error }).int({ error }).min(0, { error }).max(most, { error });
}

function oneOf<const Values extends [string, ...string[]]>(
  ...values: Values
): z.ZodEnum<z.util.ToEnum<Values[number]>> {
  return z.enum(values, { error: `must be one of ${values.join(", ")}` });
}

const fraction = { error: "must be from 0 to 1" };

const schema = z
  .object({
    onEnqueueScript: z.string(),
    onFailureScript: z.string(),
    visibilityTimeoutMs: upTo(MAX_LEASE_MS),
    quantum: upTo(MAX_COST),
    keyHeader: z.string(),
    onHookError: oneOf("reject", "default"),
    maxLostDeliveries: upTo(MAX_COUNT),
    encrypt: z.boolean(),
    charge: oneOf("count", "time"),
    maxInFlightPerKey: upTo(MAX_COUNT),
    ordered: z.boolean(),
    priorityScope: oneOf("key", "queue"),
    maxDepth: upTo(MAX_COUNT),
    maxDepthPerKey: upTo(MAX_COUNT),
    overflow: oneOf("reject", "drop-oldest", "drop-newest", "wait"),
    overflowWaitMs: upTo(3600 * 1000),
    delayMs: upTo(MAX_DURATION_MS),
    ttlMs: upTo(MAX_DURATION_MS),
    onExpiry: oneOf("dead-letter", "drop"),
    dedupeWindowMs: upTo(MAX_DURATION_MS),
    maxAttempts: upTo(MAX_COUNT),
    retry: oneOf("exponential", "linear", "fixed"),
    retryBaseMs: upTo(MAX_DURATION_MS),
    retryCapMs: upTo(MAX_DURATION_MS),
    retryJitter: z.number(fraction).min(0, fraction).max(1, fraction),
    retryScheduleMs: z
      .array(upTo(MAX_DURATION_MS))
      .max(MAX_SCHEDULE_LENGTH, { error: `must have at most ${MAX_SCHEDULE_LENGTH} delays` }),
  } satisfies Record<keyof QueueConfig, z.ZodType>)
  .partial();

/** Only what an operator chose. This is what is stored, so that a changed broker default reaches old queues. */
export type ChosenSettings = z.infer<typeof schema>;

/** With defaults filled in. A limit of 0 is no limit. */
export type QueueSettings = Required<Omit<ChosenSettings, "retry">> & Pick<ChosenSettings, "retry">;

export function resolveSettings(chosen: ChosenSettings, defaultQuantum: number): QueueSettings {
  return {
    onEnqueueScript: "",
    onFailureScript: "",
    visibilityTimeoutMs: 30_000,
    quantum: defaultQuantum,
    keyHeader: "",
    onHookError: "reject",
    maxLostDeliveries: 10,
    encrypt: false,
    charge: "count",
    maxInFlightPerKey: 0,
    ordered: false,
    priorityScope: "key",
    maxDepth: 0,
    maxDepthPerKey: 0,
    overflow: "reject",
    overflowWaitMs: 5000,
    delayMs: 0,
    ttlMs: 0,
    onExpiry: "dead-letter",
    dedupeWindowMs: 600_000,
    maxAttempts: chosen.retryScheduleMs ? chosen.retryScheduleMs.length + 1 : 20,
    retry: undefined,
    retryBaseMs: 100,
    retryCapMs: Math.max(60_000, chosen.retryBaseMs ?? 0),
    retryJitter: 0,
    retryScheduleMs: [],
    ...chosen,
  };
}

/** An absent field keeps its value; zero, false or empty restores the default. Throws a Refusal. */
export function applyUpdate(
  chosen: ChosenSettings,
  update: Partial<QueueConfig>,
  deadLetters: boolean,
): ChosenSettings {
  const { retryScheduleMs = [], ...scalars } = update;
  if (retryScheduleMs.length > 0 && update.retry)
    throw invalid("give either retry or retry_schedule_ms, not both");
  const merged: Record<string, unknown> = { ...chosen };
  if (update.retry !== undefined) delete merged.retryScheduleMs;
  if (retryScheduleMs.length > 0) {
    delete merged.retry;
    merged.retryScheduleMs = retryScheduleMs;
  }
  for (const [name, value] of Object.entries(scalars)) {
    if (value === 0 || value === "" || value === false) delete merged[name];
    else if (value !== undefined) merged[name] = value;
  }
  const parsed = schema.safeParse(merged);
  if (!parsed.success) {
    const [{ path, message }] = parsed.error.issues;
    throw invalid(`${String(path[0]).replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)} ${message}`);
  }
  checkTogether(resolveSettings(parsed.data, 1), deadLetters);
  return parsed.data;
}

function checkTogether(settings: QueueSettings, deadLetters: boolean): void {
  checkSize("on_enqueue script", settings.onEnqueueScript, MAX_SCRIPT_BYTES);
  checkSize("on_failure script", settings.onFailureScript, MAX_SCRIPT_BYTES);
  checkSize("key_header", settings.keyHeader, MAX_KEY_BYTES);
  if (settings.ordered && settings.maxInFlightPerKey > 1) {
    throw invalid(
      "an ordered queue has one message of a key in flight, so max_in_flight_per_key cannot be above 1",
    );
  }
  if (settings.ordered && settings.priorityScope === "queue") {
    throw invalid("an ordered queue has no priorities, so priority_scope cannot be queue");
  }
  if (settings.ttlMs > 0 && settings.ttlMs <= settings.delayMs) {
    throw invalid("ttl_ms must be longer than delay_ms, or every message would expire before it is due");
  }
  if (settings.retryBaseMs > settings.retryCapMs) {
    throw invalid(`retry_cap_ms must not be below retry_base_ms (${settings.retryBaseMs})`);
  }
  if (deadLetters && (settings.maxDepth > 0 || settings.maxDepthPerKey > 0 || settings.delayMs > 0)) {
    throw invalid(
      "a dead-letter queue takes every dead letter at once, so it has no depth limit or delay; set a TTL",
    );
  }
}
