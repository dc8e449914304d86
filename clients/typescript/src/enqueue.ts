import { types } from "node:util";
import type { Enqueued, MessageOptions } from "../../../src/wire/commands.js";
import { excerpt } from "../../../src/wire/errors.js";
import { messageFields, readEnqueueResult, writeEnqueueItem } from "../../../src/wire/fibp11.js";
import { Op } from "../../../src/wire/frame.js";
import { MAX_TIME_MS } from "../../../src/wire/limits.js";
import type { Reader } from "../../../src/wire/reader.js";
import { readRecord } from "../../../src/wire/record.js";
import type { Writer } from "../../../src/wire/writer.js";
import {
  checkFilledText,
  checkInteger,
  checkNames,
  checkObject,
  checkText,
  isBytes,
  isText,
  mustBe,
} from "./checks.js";
import type { FilaError } from "./errors.js";
import type { Call, RequestKind } from "./request.js";
import { ANY_BROKER, type Router } from "./router.js";
import { submitEach } from "./tally.js";

export interface EnqueueOptions {
  /** How much of its fairness key's share the message spends. Default 1. */
  cost?: number;
  /** 0 (default) to 255; higher goes first. */
  priority?: number;
  delayMs?: number;
  /** A Date or Unix milliseconds. */
  deliverAt?: Date | number;
  /** The message is not delivered after this long. */
  ttlMs?: number;
  /** A repeat within the queue's dedupe window returns the first id. It lets the client retry safely. */
  dedupeKey?: string;
}

export interface OutgoingMessage {
  queue: string;
  headers?: Readonly<Record<string, string>> | null;
  /** A string is sent as UTF-8. */
  payload: Uint8Array | string;
  options?: EnqueueOptions;
}

export type EnqueueResult =
  | {
      ok: true;
      id: string;
      /** The dedupe key was known, and `id` is the first message's. */
      duplicate: boolean;
      /** The queue's drop-newest policy discarded the message. */
      dropped: boolean;
    }
  | { ok: false; error: FilaError };

const MESSAGE_NAMES = ["queue", "headers", "payload", "options"] as const;
const NUMBER_OPTIONS = ["cost", "priority", "delayMs", "ttlMs"] as const;
const OPTION_NAMES = [...NUMBER_OPTIONS, "deliverAt", "dedupeKey"] as const;
const NO_HEADERS = {};

const ENQUEUE: RequestKind<OutgoingMessage, Enqueued> = {
  op: Op.ENQUEUE,
  replay: "if-unsent",
  batched: true,
  skip: skipContent,
  write: writeMessage,
  read: readEnqueueResult,
};
const ENQUEUE_DEDUPED: typeof ENQUEUE = { ...ENQUEUE, replay: "always" };

/** What a message and a topic's record have in common. */
type Content = Omit<OutgoingMessage, "queue">;

export function hasDedupeKey(message: Content): boolean {
  return message.options?.dedupeKey !== undefined;
}

export function writeMessage(writer: Writer, message: OutgoingMessage): void {
  writeContent(writer, checkText("queue", message.queue), message);
}

export function writeContent(writer: Writer, name: string, { headers, payload, options }: Content): void {
  if (headers !== undefined && headers !== null) checkHeaders(headers);
  if (typeof payload === "string") checkText("payload", payload);
  else if (!isBytes(payload)) throw mustBe("payload", "a string or a Uint8Array", payload);
  const fields = options === undefined ? messageFields.none : wireOptions(options);
  writeEnqueueItem(writer, name, fields, headers ?? NO_HEADERS, payload);
}

export function skipContent(reader: Reader): void {
  messageFields.read(reader);
  readRecord(reader);
}

function checkHeaders(headers: Readonly<Record<string, string>>): void {
  checkObject("headers", headers);
  for (const name in headers) {
    checkText("a header's name", name);
    if (!isText(headers[name])) checkText(`header "${excerpt(name)}"`, headers[name]);
  }
}

function wireOptions(options: EnqueueOptions): MessageOptions {
  checkNames("the enqueue options", options, OPTION_NAMES);
  for (const name of NUMBER_OPTIONS) if (options[name] !== undefined) checkInteger(name, options[name]);
  const { cost, priority, delayMs, ttlMs, deliverAt, dedupeKey } = options;
  if (dedupeKey !== undefined) checkFilledText("dedupeKey", dedupeKey);
  const deliverAtMs = types.isDate(deliverAt) ? deliverAt.getTime() : deliverAt;
  if (deliverAtMs !== undefined)
    checkInteger("deliverAt, in Unix milliseconds,", deliverAtMs, 0, MAX_TIME_MS);
  return { cost, priority, delayMs, ttlMs, deliverAtMs, dedupeKey };
}

function submit(router: Router, message: OutgoingMessage, call: Call<Enqueued>): void {
  router.outboxOf(message.queue).add(hasDedupeKey(message) ? ENQUEUE_DEDUPED : ENQUEUE, message, call);
}

class IdCall implements Call<Enqueued> {
  constructor(
    private readonly resolveId: (id: string) => void,
    readonly reject: (error: FilaError) => void,
  ) {}

  resolve({ id }: Enqueued): void {
    this.resolveId(id);
  }
}

export function enqueue(router: Router, message: OutgoingMessage): Promise<string> {
  return new Promise((resolve, reject) => submit(router, message, new IdCall(resolve, reject)));
}

export async function enqueueMany(
  router: Router,
  messages: readonly OutgoingMessage[],
): Promise<EnqueueResult[]> {
  router.checkOpen(ANY_BROKER);
  return submitEach(
    "messages",
    messages,
    (message, call: Call<Enqueued>) => {
      checkNames("a message", message, MESSAGE_NAMES);
      submit(router, message, call);
    },
    ({ id, duplicate = false, dropped = false }) => ({ ok: true as const, id, duplicate, dropped }),
  );
}
