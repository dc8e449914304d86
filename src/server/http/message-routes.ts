/** What producers and consumers do: enqueue, receive, settle, and transactions. */
import { z } from "@hono/zod-openapi";
import { MAX_LEASE_MS } from "../../broker/queue-settings.js";
import type { SettleItem, SettleKind, SettleOptions } from "../../wire/commands.js";
import { list, MAX_LIST_ITEMS, whole } from "./input.js";
import { enqueueItem, enqueueItems, inSlices, only, resultsOf } from "./items.js";
import {
  ENQUEUED,
  LEASE,
  LEASED_MESSAGE,
  NEW_MESSAGE,
  NEW_RECORD,
  PUBLISHED,
  SETTLEMENTS,
} from "./message-schemas.js";
import { poll } from "./poll.js";
import { type Route, route } from "./route.js";

type Settlement = SettleOptions & { leaseToken: string; error?: string };

const tag = "messages";
const DONE = z.object({});

function settleItem(
  queue: string,
  id: string,
  { leaseToken, error = "", ...options }: Settlement,
): SettleItem {
  return { queue, id, token: Number(leaseToken), error, options };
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
    summary: "Ack, enqueue and publish together, or not at all",
    body: z.strictObject({
      acks: list("acks", LEASE.extend({ queue: z.string(), id: z.string() })).optional(),
      enqueues: list("enqueues", NEW_MESSAGE.extend({ queue: z.string() })).optional(),
      publishes: list("publishes", NEW_RECORD.extend({ topic: z.string() })).optional(),
    }),
    bulky: true,
    reply: z.object({
      results: z.array(ENQUEUED).describe("One for each enqueue."),
      published: z.array(PUBLISHED).optional().describe("One for each publish, if the body has that list."),
    }),
    async run({ caller, body: { acks = [], enqueues = [], publishes }, source }) {
      const records = (publishes ?? []).map(({ topic, ...record }) => ({ ...record, queue: topic }));
      const { enqueued, published } = await caller.transaction({
        acks: acks.map(({ queue, id, ...lease }) => settleItem(queue, id, lease)),
        enqueues: enqueueItems(enqueues, source, "enqueues"),
        publishes: enqueueItems(records, source, "publishes"),
      });
      return { results: enqueued, published: publishes && published };
    },
  }),
];
