/** One line of JSON Lines, as a message. */
import { z } from "zod";
import type { EnqueueOptions } from "../../clients/typescript/src/index.js";
import { memberSources } from "../text/json-source.js";
import { decodeBase64, SMALLEST_UNIX_MS } from "../text/message-json.js";
import { nearest, pasteHint } from "../text/spelling.js";
import { checkKey, checkSize } from "../wire/checks.js";
import { excerpt, overLimit } from "../wire/errors.js";
import {
  ENVELOPE_BYTES,
  MAX_COST,
  MAX_DURATION_MS,
  MAX_FRAME_BYTES,
  MAX_HEADERS,
  MAX_PRIORITY,
  MAX_STRING_BYTES,
  MAX_TIME_MS,
} from "../wire/limits.js";

export interface MessageContent {
  headers: Record<string, string>;
  payload: string | Buffer;
  options: EnqueueOptions;
}

type JsonObject = Record<string, unknown>;

/** Null is how many exporters write "not set". */
function optional<Value>(schema: z.ZodType<Value>): z.ZodType<Value | undefined> {
  return schema.nullish().transform((value) => value ?? undefined);
}

function whole(min: number, max: number, what = "a whole number"): z.ZodType<number | undefined> {
  const error = ({ input }: { input?: unknown }): string =>
    `must be ${what} from ${min} to ${max}${typeof input === "string" ? ", with no quotes" : ""}`;
  return optional(z.int({ error }).min(min).max(max));
}

const OPTIONS = z.object({
  cost: whole(1, MAX_COST),
  priority: whole(0, MAX_PRIORITY),
  delayMs: whole(0, MAX_DURATION_MS),
  deliverAtMs: whole(SMALLEST_UNIX_MS, MAX_TIME_MS, "Unix milliseconds"),
  ttlMs: whole(0, MAX_DURATION_MS),
  dedupeKey: optional(z.string("must be text that is not empty").min(1)),
});

const FIELDS = ["payload", "payloadBase64", "headers", ...Object.keys(OPTIONS.shape)];
/** What the broker said of a message or a record that `--json` printed. */
const PRINTED_FIELDS = new Set([
  ...["id", "queue", "state", "fairnessKey", "weight", "throttleKeys", "attemptCount", "lastError"],
  ...["enqueuedAt", "leasedAt", "failedAt", "dueAt", "expiresAt", "payloadSize"],
  ...["offset", "publishedAt"],
]);
const SHAPE =
  'a line looks like {"headers":{"tenant":"acme"},"payload":"text"}, and --raw sends each line as a payload';

const MAX_MESSAGE_BYTES = MAX_FRAME_BYTES - ENVELOPE_BYTES;

const SURROGATE_ESCAPE = /\\ud[89a-f]/i;

function hasLoneSurrogate(value: unknown): boolean {
  return Array.isArray(value)
    ? value.some(hasLoneSurrogate)
    : typeof value === "string" && /\p{Cs}/u.test(value);
}

function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function parseObject(text: string): JsonObject {
  if (text.trimStart().startsWith("[")) {
    throw new Error("a JSON array, where JSON Lines has one object on each line; jq -c '.[]' converts it");
  }
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new Error(`not valid JSON (${(error as Error).message})${pasteHint(text)}; ${SHAPE}`);
  }
  if (!isObject(value)) throw new Error(`not a JSON object; ${SHAPE}`);
  return value;
}

function unknownField(name: string): Error {
  if (name === "payloadTruncated")
    return new Error('the payload was cut short by a listing; "fila message get" has all of it');
  const intended = nearest(name, FIELDS) ?? nearest(`${name}Ms`, FIELDS);
  const advice = nearest(name, ["fairnessKey"])
    ? "a fairness key comes from a header, by the queue's --key-header or its hook"
    : SHAPE;
  return new Error(
    `unknown field "${excerpt(name)}"${intended ? ` (did you mean ${intended}?)` : `; ${advice}`}`,
  );
}

/** Hooks spell the options in snake_case, so that works here too. */
function knownFields(line: JsonObject): JsonObject {
  const wasPrinted = ("id" in line && "enqueuedAt" in line) || ("offset" in line && "publishedAt" in line);
  const fields: JsonObject = {};
  for (const name in line) {
    if (wasPrinted && PRINTED_FIELDS.has(name)) continue;
    const field = name.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
    if (!FIELDS.includes(field)) throw unknownField(name);
    if (field in fields) throw new Error(`${field} is given twice`);
    fields[field] = line[name];
  }
  return fields;
}

function headersOf(headers: unknown, text: string): Record<string, string> {
  if (headers === undefined || headers === null) return {};
  if (!isObject(headers)) throw new Error('headers must be an object, such as {"tenant":"acme"}');
  if (Object.values(headers).every((value) => typeof value === "string"))
    return headers as Record<string, string>;
  const sources = memberSources(memberSources(text).get("headers") as string);
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]) => {
      if (typeof value === "object")
        throw new Error(`the header "${excerpt(name)}" must be text, a number or a boolean`);
      return [name, typeof value === "string" ? value : (sources.get(name) as string)];
    }),
  );
}

function payloadOf({ payload, payloadBase64 }: JsonObject, text: string): string | Buffer {
  if (payloadBase64 !== undefined && payloadBase64 !== null) {
    if (payload !== undefined && payload !== null) throw new Error("give payload or payloadBase64, not both");
    const bytes = typeof payloadBase64 === "string" ? decodeBase64(payloadBase64) : undefined;
    if (!bytes) throw new Error("payloadBase64 is not valid base64");
    return bytes;
  }
  if (payload === undefined || payload === null) throw new Error(`there is no payload; ${SHAPE}`);
  return typeof payload === "string" ? payload : (memberSources(text).get("payload") as string);
}

/** Throws an Error that says what is wrong with the line. */
export function parseMessageLine(text: string): MessageContent {
  const fields = knownFields(parseObject(text));
  const { data, error } = OPTIONS.safeParse(fields);
  if (error) throw new Error(`${error.issues[0].path.join(".")} ${error.issues[0].message}`);
  const { deliverAtMs: deliverAt, ...options } = data;
  if (deliverAt !== undefined && options.delayMs !== undefined)
    throw new Error("give delayMs or deliverAtMs, not both");
  const headers = headersOf(fields.headers, text);
  const payload = payloadOf(fields, text);
  // The SDK would refuse it too, but by then the lines after it would be on their way.
  if (
    SURROGATE_ESCAPE.test(text) &&
    hasLoneSurrogate([Object.entries(headers), payload, options.dedupeKey])
  ) {
    throw new Error("a \\u escape is half of a surrogate pair, which UTF-8 cannot hold");
  }
  return { headers, payload, options: { ...options, deliverAt } };
}

/** Throws for what no broker takes, whatever its settings. Its own refusal would come after later lines had gone in. */
export function checkFixedLimits({ headers, payload, options }: MessageContent): void {
  if (options.dedupeKey !== undefined) checkKey("dedupe key", options.dedupeKey);
  const delayMs = options.deliverAt === undefined ? 0 : Number(options.deliverAt) - Date.now();
  if (delayMs > MAX_DURATION_MS) throw overLimit("the delay in ms", delayMs, MAX_DURATION_MS);
  const entries = Object.entries(headers);
  if (entries.length > MAX_HEADERS) throw overLimit("the number of headers", entries.length, MAX_HEADERS);
  // As a record: a byte counts the headers, two give each string's length, and four the payload's.
  let bytes = 1 + 4 + Buffer.byteLength(payload);
  for (const [name, value] of entries) {
    checkSize("name of a header", name, MAX_STRING_BYTES);
    checkSize(`header "${excerpt(name)}"`, value, MAX_STRING_BYTES);
    bytes += 2 + Buffer.byteLength(name) + 2 + Buffer.byteLength(value);
  }
  if (bytes > MAX_MESSAGE_BYTES) throw overLimit("the message size", bytes, MAX_MESSAGE_BYTES);
}
