/** Turns a query and a body into checked values, or into a refusal that names the field at fault. */
import { z } from "@hono/zod-openapi";
import { countValues } from "../../text/json-source.js";
import { nearest, pasteHint } from "../../text/spelling.js";
import { excerpt, invalid, overLimit } from "../../wire/errors.js";
import { MAX_TRANSACTION_ITEMS } from "../../wire/limits.js";

/** JSON is parsed in one go, and three bytes of it can make an object. */
const MAX_VALUES = 300_000;
export const MAX_LIST_ITEMS = MAX_TRANSACTION_ITEMS;
const UTF8 = new TextDecoder("utf-8", { fatal: true });

/** Half of a surrogate pair would be stored as U+FFFD, and so two keys as one. */
export const text = z
  .string()
  .refine((value) => !/\p{Cs}/u.test(value), "has half of a surrogate pair, which UTF-8 cannot hold");

export function whole(min: number, max: number, what = "a whole number"): z.ZodInt {
  return z.int(`must be ${what} from ${min} to ${max}`).min(min).max(max);
}

export const OFFSET = whole(0, Number.MAX_SAFE_INTEGER);

/** A place in a topic. The broker takes it as text, but an offset is a number everywhere else. */
export const position = z
  .union([text, OFFSET], 'must be "earliest", "latest", an offset or an ISO 8601 time')
  .transform(String);

/** Its length is checked first, since zod would look at every item. */
export function list<Item>(name: string, item: z.ZodType<Item>): z.ZodType<Item[]> {
  const checkLength = (value: unknown): unknown => {
    if (!Array.isArray(value) || value.length <= MAX_LIST_ITEMS) return value;
    throw overLimit(`the number of ${name}`, value.length, MAX_LIST_ITEMS);
  };
  return z.preprocess(checkLength, z.array(item).max(MAX_LIST_ITEMS));
}

const KINDS: Record<string, string> = { string: "text in quotes", boolean: "true or false", array: "a list" };

function explain(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === "invalid_type") return `must be ${KINDS[issue.expected] ?? `a JSON ${issue.expected}`}`;
  if (issue.code !== "unrecognized_keys") return undefined;
  const known = Object.keys((issue.inst as z.ZodObject).shape);
  const [name] = issue.keys;
  const intended = nearest(name, known) ?? nearest(`${name}Ms`, known);
  const advice = intended ? `did you mean ${intended}?` : `it takes ${known.join(", ") || "none"}`;
  return `has an unknown field "${excerpt(name)}" (${advice})`;
}

function checked<Value>(schema: z.ZodType<Value>, value: unknown, place: string): Value {
  const result = schema.safeParse(value, { error: explain, reportInput: true });
  if (result.success) return result.data;
  const { issues } = result.error;
  // A misspelt field is also a missing one, and the misspelling is the better clue.
  const issue = issues.find(({ code }) => code === "unrecognized_keys") ?? issues[0];
  const missing = ["invalid_type", "invalid_union"].includes(issue.code) && issue.input === undefined;
  throw invalid(
    `${excerpt(z.core.toDotPath(issue.path)) || place} ${missing ? `is missing from ${place}` : issue.message}`,
  );
}

const NOTHING = z.strictObject({});

export function parseQuery(schema: z.ZodObject | undefined, url: string): object {
  if (!schema && !url.includes("?")) return {};
  const values = new Map<string, string>();
  for (const [name, value] of new URL(url).searchParams) {
    if (values.has(name)) throw invalid(`the query has ${excerpt(name)} twice`);
    values.set(name, value);
  }
  return checked<object>(schema ?? NOTHING, Object.fromEntries(values), "the query");
}

export function decodeBody(bytes: Buffer): string {
  try {
    return UTF8.decode(bytes);
  } catch {
    throw invalid("the body is not valid UTF-8; send binary data as payloadBase64");
  }
}

/** Whatever the content type says, since `curl -d` calls its JSON a form. No body counts as `{}`. */
export function parseBody(schema: z.ZodType | undefined, source: string): unknown {
  const values = source.length > MAX_VALUES ? countValues(source) : 0;
  if (values > MAX_VALUES) throw overLimit("the number of JSON values in the body", values, MAX_VALUES);
  let value: unknown;
  try {
    value = source === "" ? {} : JSON.parse(source);
  } catch (error) {
    throw invalid(`the body is not valid JSON (${excerpt((error as Error).message)})${pasteHint(source)}`);
  }
  return checked(schema ?? NOTHING, value, "the body");
}
