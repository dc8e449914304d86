/** What producers and consumers do: enqueue, receive, settle, and transactions. */
import { z } from "@hono/zod-openapi";
import { MAX_LEASE_MS } from "../../broker/queue-settings.js";
import { elementSources, memberSources } from "../../text/json-source.js";
import { decodeBase64 } from "../../text/message-json.js";
import type { EnqueueItem, SettleItem, SettleKind, SettleOptions } from "../../wire/commands.js";
import { invalid, Refusal } from "../../wire/errors.js";
import { writeRecord } from "../../wire/record.js";
import { Writer } from "../../wire/writer.js";
import { startInSlices } from "../time-slice.js";
import { errorJson } from "./errors.js";
import { list, MAX_LIST_ITEMS, whole } from "./input.js";
import { ENQUEUED, FAILURE, LEASE, LEASED_MESSAGE, NEW_MESSAGE, SETTLEMENTS } from "./message-schemas.js";
import { poll } from "./poll.js";
import { type Route, route } from "./route.js";

type NewMessage = z.output<typeof NEW_MESSAGE>;
type Settlement = SettleOptions & { leaseToken: string; error?: string };

const tag = "messages";
const DONE = z.object({});
const writer = new Writer();

/** `source` is the message's own JSON, and `name` is what an error calls it. */
function enqueueItem(queue: string, message: NewMessage, source: () => string, name: string): EnqueueItem {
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
function enqueueItems(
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

function settleItem(
  queue: string,
  id: string,
  { leaseToken, error = "", ...options }: Settlement,
): SettleItem {
  return { queue, id, token: Number(leaseToken), error, options };
}

function resultJson(result: object | undefined): object {
  return result instanceof Refusal ? errorJson(result) : (result ?? {});
}

function only([result]: (object | undefined)[]): object {
  if (result instanceof Refusal) throw result;
  return resultJson(result);
}

async function inSlices<Item>(
  items: Item[],
  start: (slice: readonly Item[]) => Promise<(object | undefined)[]>,
): Promise<object> {
  return { results: (await startInSlices(items, start).results).map(resultJson) };
}

function resultsOf(success: z.ZodType): z.ZodType {
  return z.object({ results: z.array(z.union([FAILURE, success])).describe("In the order of the request.") });
}

function settleRoutes(kind: SettleKind): Route[] {
  const { summary, schema } = SETTLEMENTS[kind];
  const item = (schema as typeof LEASE).extend({ id: z.string() });
  return [
    route<Settlement>({
      at: `POST /queues/{queue}/messages/{id}/${kind}`,
      id: kind,
      tag,
      summary: `${summary} a leased message`,
      needs: "consume",
      body: schema,
      reply: DONE,
      run: async ({ caller, params, body }) =>
        only(await caller.settle(kind, [settleItem(params.queue, params.id, body)])),
    }),
    route({
      at: `POST /queues/{queue}/${kind}`,
      id: `${kind}Batch`,
      tag,
      summary: `${summary} several leased messages`,
      needs: "consume",
      body: z.strictObject({ messages: list("messages", item) }),
      bulky: true,
      reply: resultsOf(DONE),
      run: ({ caller, params, body }) =>
        inSlices(
          body.messages.map(({ id, ...settlement }) => settleItem(params.queue, id, settlement)),
          (slice) => caller.settle(kind, slice),
        ),
    }),
  ];
}

export const MESSAGE_ROUTES: Route[] = [
  route({
    at: "POST /queues/{queue}/messages",
    id: "enqueue",
    tag,
    summary: "Enqueue a message",
    needs: "produce",
    body: NEW_MESSAGE,
    bulky: true,
    reply: ENQUEUED,
    run: async ({ caller, params, body, source }) =>
      only(await caller.enqueue([enqueueItem(params.queue, body, () => source, "the message")])),
  }),
  route({
    at: "POST /queues/{queue}/batch",
    id: "enqueueBatch",
    tag,
    summary: "Enqueue several messages, each with a result of its own",
    needs: "produce",
    body: z.strictObject({ messages: list("messages", NEW_MESSAGE) }),
    bulky: true,
    reply: resultsOf(ENQUEUED),
    run({ caller, params: { queue }, body, source }) {
      const messages = body.messages.map((message) => ({ ...message, queue }));
      return inSlices(enqueueItems(messages, source, "messages"), (slice) => caller.enqueue(slice));
    },
  }),
  route({
    at: "POST /queues/{queue}/receive",
    id: "receive",
    tag,
    summary: "Lease messages, waiting for the first if asked to",
    needs: "consume",
    body: z.strictObject({
      max: whole(1, MAX_LIST_ITEMS).default(1),
      waitMs: whole(0, MAX_LEASE_MS).default(0),
    }),
    reply: z.object({ messages: z.array(LEASED_MESSAGE) }),
    run: async ({ caller, exchange, params, body }) => ({
      messages: await poll(caller, exchange, { queue: params.queue, ...body }),
    }),
  }),
  ...(Object.keys(SETTLEMENTS) as SettleKind[]).flatMap(settleRoutes),
  route({
    at: "POST /transactions",
    id: "transaction",
    tag,
    summary: "Ack and enqueue together, or not at all",
    body: z.strictObject({
      acks: list("acks", LEASE.extend({ queue: z.string(), id: z.string() })).optional(),
      enqueues: list("enqueues", NEW_MESSAGE.extend({ queue: z.string() })).optional(),
    }),
    bulky: true,
    reply: z.object({ results: z.array(ENQUEUED).describe("One for each enqueue.") }),
    async run({ caller, body: { acks = [], enqueues = [] }, source }) {
      const { enqueued } = await caller.transaction({
        acks: acks.map(({ queue, id, ...lease }) => settleItem(queue, id, lease)),
        enqueues: enqueueItems(enqueues, source, "enqueues"),
        publishes: [],
      });
      return { results: enqueued };
    },
  }),
];
