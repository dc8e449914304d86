import { type EnqueueDecision, HookError } from "../hooks/hook.js";
import { type Entry, NO_THROTTLE_KEYS } from "../store/segment.js";
import { checkKey, checkRange, clip } from "../wire/checks.js";
import type { MessageOptions } from "../wire/commands.js";
import { invalid, overLimit, Refusal } from "../wire/errors.js";
import {
  ENVELOPE_BYTES,
  MAX_COST,
  MAX_DURATION_MS,
  MAX_ERROR_BYTES,
  MAX_KEY_BYTES,
  MAX_PRIORITY,
} from "../wire/limits.js";
import { findHeader, headersAreUtf8, headersSize } from "../wire/record.js";
import type { Core } from "./core.js";
import type { Queue } from "./queue.js";

const DEFAULT_KEY = "default";

/** A message that has passed its checks and its hook, and is not yet staged. */
export interface Draft extends Entry {
  queue: Queue;
  record: Buffer;
  dedupeKey: string | undefined;
}

/** Decides how a message will be scheduled: the hook's word first, then the producer's, then the queue's. */
export function draftMessage(core: Core, queue: Queue, record: Buffer, options: MessageOptions): Draft {
  const payloadSize = checkRecord(core, record);
  checkOptions(options);
  const hook = runHook(queue, record, payloadSize);
  const { settings, keyHeader } = queue;
  const { wallMs } = core.pacer;

  const fairnessKey = (hook?.fairnessKey ?? (keyHeader && findHeader(record, keyHeader))) || DEFAULT_KEY;
  checkKey("fairness key", fairnessKey);
  const priority = hook?.priority ?? options.priority ?? 0;
  if (priority !== 0 && settings.ordered)
    throw invalid(`${queue.name} is ordered, so its messages cannot have a priority`);

  const timing = hook && (hook.delayMs ?? hook.deliverAtMs) !== undefined ? hook : options;
  const delayMs =
    timing.deliverAtMs === undefined ? (timing.delayMs ?? settings.delayMs) : timing.deliverAtMs - wallMs;
  const ttlMs = hook?.ttlMs ?? options.ttlMs ?? settings.ttlMs;
  if (delayMs > MAX_DURATION_MS) throw overLimit("the delay in ms", delayMs, MAX_DURATION_MS);
  if (ttlMs > 0 && ttlMs <= delayMs) {
    throw invalid(
      `the message would expire before it is due: its TTL is ${ttlMs} ms and its delay ${delayMs} ms`,
    );
  }

  return {
    queue,
    record,
    queueId: queue.id,
    fairnessKey,
    weight: hook?.weight ?? 1,
    throttleKeys: hook?.throttleKeys ?? NO_THROTTLE_KEYS,
    priority,
    cost: hook?.cost ?? options.cost ?? 1,
    dueAtMs: delayMs > 0 ? wallMs + delayMs : 0,
    expiresAtMs: ttlMs > 0 ? wallMs + ttlMs : 0,
    cipherKeyId: settings.encrypt ? core.cipher.keyId : 0,
    dedupeKey: hook?.dedupeKey ?? options.dedupeKey,
    // Or a redrive would carry it past the hook's throttles.
    unrouted: queue.source?.hooks.onEnqueue !== undefined,
  };
}

/** For a record of a topic that the queue has refused. */
export function draftDeadLetter(core: Core, source: Queue, record: Buffer): Draft {
  const queue = source.deadLetters as Queue;
  const { ttlMs, encrypt } = queue.settings;
  return {
    queue,
    record,
    queueId: queue.id,
    fairnessKey: clip(
      (source.keyHeader && findHeader(record, source.keyHeader)) || DEFAULT_KEY,
      MAX_KEY_BYTES,
    ),
    weight: 1,
    throttleKeys: NO_THROTTLE_KEYS,
    priority: 0,
    cost: 1,
    dueAtMs: 0,
    expiresAtMs: ttlMs && core.pacer.wallMs + ttlMs,
    cipherKeyId: encrypt ? core.cipher.keyId : 0,
    dedupeKey: undefined,
    unrouted: true,
  };
}

/** Returns the payload's size. */
export function checkRecord({ settings }: Core, record: Buffer): number {
  const { maxHeaderBytes, maxPayloadBytes, maxFrameBytes } = settings;
  const headerSize = headersSize(record);
  const payloadSize = record.length - headerSize - 4;
  if (headerSize > maxHeaderBytes)
    throw overLimit("the size of the headers", headerSize, maxHeaderBytes, "max_header_bytes");
  if (payloadSize > maxPayloadBytes)
    throw overLimit("the payload size", payloadSize, maxPayloadBytes, "max_payload_bytes");
  if (record.length > maxFrameBytes - ENVELOPE_BYTES) {
    throw overLimit(
      "the message size",
      record.length,
      maxFrameBytes - ENVELOPE_BYTES,
      "what a push of max_frame_size can carry",
    );
  }
  // Some clients could not decode the push, and would lose every message in it.
  if (!headersAreUtf8(record)) throw invalid("a header is not valid UTF-8");
  return payloadSize;
}

function checkOptions({ cost, priority, delayMs, deliverAtMs, ttlMs, dedupeKey }: MessageOptions): void {
  checkRange("cost", cost, 1, MAX_COST);
  checkRange("priority", priority, 0, MAX_PRIORITY);
  checkRange("delay_ms", delayMs, 0, MAX_DURATION_MS);
  checkRange("ttl_ms", ttlMs, 0, MAX_DURATION_MS);
  if (delayMs !== undefined && deliverAtMs !== undefined)
    throw invalid("give either a delay or a delivery time, not both");
  if (dedupeKey !== undefined) checkKey("dedupe key", dedupeKey);
}

function runHook(queue: Queue, record: Buffer, payloadSize: number): EnqueueDecision | undefined {
  const decision = queue.hooks.enqueue(record, payloadSize);
  if (decision instanceof HookError) {
    queue.counters.hookErrors++;
    if (queue.settings.onHookError === "default") return undefined;
    throw new Refusal(
      "HOOK_REFUSED",
      `on_enqueue failed: ${clip(decision.message, MAX_ERROR_BYTES)}`,
      decision.kind === "open",
    );
  }
  if (decision?.reject === undefined) return decision;
  throw new Refusal("HOOK_REFUSED", `rejected by on_enqueue: ${clip(decision.reject, MAX_ERROR_BYTES)}`);
}
