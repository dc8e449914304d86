/** What publishers and readers of a topic do. */
import { z } from "@hono/zod-openapi";
import { recordJson } from "../../text/message-json.js";
import type { LogPage, ReadRequest } from "../../wire/commands.js";
import { headersOf, payloadOf } from "../../wire/record.js";
import type { Caller } from "../caller.js";
import type { Exchange } from "./exchange.js";
import { list, MAX_LIST_ITEMS, OFFSET, position, text, whole } from "./input.js";
import { enqueueItem, enqueueItems, inSlices, only, resultsOf } from "./items.js";
import { NEW_RECORD, PUBLISHED, TOPIC_RECORD } from "./message-schemas.js";
import { waitWithinLife } from "./poll.js";
import { type Route, route } from "./route.js";

const tag = "topics";
const TOPIC_ID = text
  .optional()
  .describe("From a read's reply. A later topic of the same name is then not found.");
const LONGEST_WAIT_MS = 3_600_000;

/** Cut short by a shutdown or the loss of its permission. The wait itself ends when its session closes. */
function read(caller: Caller, exchange: Exchange, request: ReadRequest): Promise<LogPage> {
  return new Promise((resolve, reject) => {
    if (exchange.host.leaving) throw exchange.host.leaving;
    const review = (): void => {
      try {
        caller.check({ kind: "consume", name: request.topic });
      } catch (error) {
        reject(error);
      }
    };
    caller.keys.watchers.add(review);
    void exchange.ended.then(() => caller.keys.watchers.delete(review));
    exchange.onLeave = reject;
    caller.read({ ...request, waitMs: waitWithinLife(caller, request.waitMs) }).then(resolve, reject);
  });
}

export const TOPIC_ROUTES: Route[] = [
  route({
    at: "POST /topics/{topic}/records",
    id: "publish",
    tag,
    summary: "Publish a record",
    needs: "produce",
    body: NEW_RECORD,
    bulky: true,
    reply: PUBLISHED,
    run: async ({ caller, params, body, source }) =>
      only(await caller.publish([enqueueItem(params.topic, body, () => source, "the record")])),
  }),
  route({
    at: "POST /topics/{topic}/batch",
    id: "publishBatch",
    tag,
    summary: "Publish several records, each with a result of its own",
    needs: "produce",
    body: z.strictObject({ records: list("records", NEW_RECORD) }),
    bulky: true,
    reply: resultsOf(PUBLISHED),
    run({ caller, params, body, source }) {
      const records = body.records.map((record) => ({ ...record, queue: params.topic }));
      return inSlices(enqueueItems(records, source, "records"), (slice) => caller.publish(slice));
    },
  }),
  route({
    at: "POST /topics/{topic}/read",
    id: "read",
    tag,
    summary: "Read records, waiting for the first if asked to",
    needs: "consume",
    ownSession: true,
    body: z.strictObject({
      offset: OFFSET.optional().describe("Where to start, such as the last reply's nextOffset."),
      group: text.optional().describe("With no offset, starts after this group's last commit."),
      from: position
        .optional()
        .describe("Failing both: earliest (default), latest, an offset or an ISO 8601 time."),
      topicId: TOPIC_ID,
      max: whole(1, MAX_LIST_ITEMS).default(100),
      waitMs: whole(0, LONGEST_WAIT_MS).default(0),
    }),
    reply: z.object({
      records: z.array(TOPIC_RECORD),
      nextOffset: z.int(),
      missed: z.int().describe("Records from the start that had been removed."),
      topicId: z.string(),
    }),
    async run({ caller, exchange, params, body }) {
      const page = await read(caller, exchange, { topic: params.topic, ...body });
      const records = page.records.map(({ offset, publishedAtMs, record }) =>
        recordJson({
          offset,
          publishedAt: new Date(publishedAtMs),
          headers: headersOf(record),
          payload: payloadOf(record),
        }),
      );
      return { ...page, records };
    },
  }),
  route({
    at: "POST /topics/{topic}/commit",
    id: "commit",
    tag,
    summary: "Note the last record that a group has dealt with",
    needs: "consume",
    body: z.strictObject({ group: text, offset: OFFSET, topicId: TOPIC_ID }),
    reply: z.object({}),
    async run({ caller, params, body }) {
      await caller.commit(params.topic, body.group, body.offset, body.topicId);
      return {};
    },
  }),
];
