/** The items of a request as the broker takes them, and their results as JSON. */
import { z } from "@hono/zod-openapi";
import { elementSources, memberSources } from "../../text/json-source.js";
import { decodeBase64 } from "../../text/message-json.js";
import type { EnqueueItem } from "../../wire/commands.js";
import { invalid, Refusal } from "../../wire/errors.js";
import { writeRecord } from "../../wire/record.js";
import { Writer } from "../../wire/writer.js";
import { startInSlices } from "../time-slice.js";
import { errorJson } from "./errors.js";
import { FAILURE, type NEW_MESSAGE } from "./message-schemas.js";

type NewMessage = z.output<typeof NEW_MESSAGE>;

const writer = new Writer();

/** `source` is the message's own JSON, and `name` is what an error calls it. */
export function enqueueItem(
  queue: string,
  message: NewMessage,
  source: () => string,
  name: string,
): EnqueueItem {
  const { headers = {}, payload, payloadBase64, ...options } = message;
  const hasPayload = payload !== undefined && payload !== null;
  if (hasPayload === (payloadBase64 !== undefined))
    throw invalid(`${name} needs either payload or payloadBase64`);
  let content: string | Buffer | undefined;
  if (payloadBase64 !== undefined) content = decodeBase64(payloadBase64);
  else content = typeof payload === "string" ? payload : memberSources(source()).get("payload");
  if (content === undefined) throw invalid(`the payloadBase64 of ${name} is not valid base64`);
  writer.length = 0;
  writeRecord(writer, headers, content);
  return { queue, options, record: writer.take() };
}

/** The messages in the list `field` of the body. */
export function enqueueItems(
  messages: (NewMessage & { queue: string })[],
  body: string,
  field: string,
): EnqueueItem[] {
  let sources: string[] | undefined;
  return messages.map(({ queue, ...message }, i) => {
    const source = (): string => {
      sources ??= elementSources(memberSources(body).get(field) as string);
      return sources[i];
    };
    return enqueueItem(queue, message, source, `${field}[${i}]`);
  });
}

function resultJson(result: object | undefined): object {
  return result instanceof Refusal ? errorJson(result) : (result ?? {});
}

export function only([result]: (object | undefined)[]): object {
  if (result instanceof Refusal) throw result;
  return resultJson(result);
}

export async function inSlices<Item>(
  items: Item[],
  start: (slice: readonly Item[]) => Promise<(object | undefined)[]>,
): Promise<object> {
  return { results: (await startInSlices(items, start).results).map(resultJson) };
}

export function resultsOf(success: z.ZodType): z.ZodType {
  return z.object({ results: z.array(z.union([FAILURE, success])).describe("In the order of the request.") });
}
