/** Where each admin operation is. A field of its request that is not in the path or the query is in the body. */
import { z } from "@hono/zod-openapi";
import { toStoredMessage } from "../../../clients/typescript/src/stored-message.js";
import { messageJson } from "../../text/message-json.js";
import {
  type AdminName,
  type AdminRequest,
  type AdminResponse,
  decodeMessage,
  encodeMessage,
  messageType,
} from "../../wire/admin.js";
import type { Message } from "../../wire/proto.generated.js";
import { backupReply } from "./backup.js";
import { position } from "./input.js";
import { STORED_MESSAGE } from "./message-schemas.js";
import { queryField, replySchema, requestField } from "./proto-schemas.js";
import { type Call, partsOf, type Route } from "./route.js";

type Field<Name extends AdminName> = keyof AdminRequest<Name> & string;

interface Row<Name extends AdminName> {
  at: Route["at"];
  summary: string;
  /** Default: the operation's name. */
  id?: string;
  /** In a GET or a DELETE, every field is. */
  query?: Field<Name>[];
  /** Leaving one of these out is a mistake, where others have a default. */
  required?: Field<Name>[];
  /** Empty would mean all, and is more likely a shell variable that was not set. */
  notEmpty?: Field<Name>;
  /** The field that is a place in a topic. */
  position?: Field<Name>;
  /** The field that the path's `{queue}` fills, if it has another name. */
  queueAs?: Field<Name>;
  fixed?: Partial<AdminRequest<Name>>;
  /** For a reply that is not the response as it stands. */
  reply?: {
    schema: Route["reply"];
    of(response: AdminResponse<Name>, call: Call<unknown>): object;
  };
}

function stored(message: Message, { params }: Call<unknown>): object {
  return messageJson(toStoredMessage(params.queue, message));
}

/** The type leaves no way to add an operation without a route. */
const ROWS: { [Name in AdminName]: [Row<Name>, ...Row<Name>[]] } = {
  ListQueues: [{ at: "GET /queues", summary: "List queues" }],
  CreateQueue: [{ at: "POST /queues", summary: "Create a queue", required: ["name"] }],
  GetStats: [{ at: "GET /queues/{queue}", summary: "Inspect a queue, its keys and its throttles" }],
  UpdateQueue: [{ at: "PATCH /queues/{queue}", summary: "Change a queue's settings", required: ["config"] }],
  DeleteQueue: [{ at: "DELETE /queues/{queue}", summary: "Delete a queue and its dead letters" }],
  PauseQueue: [
    { at: "POST /queues/{queue}/pause", summary: "Stop deliveries", fixed: { paused: true } },
    {
      at: "POST /queues/{queue}/resume",
      summary: "Resume deliveries",
      fixed: { paused: false },
      id: "resumeQueue",
    },
  ],
  Purge: [{ at: "POST /queues/{queue}/purge", summary: "Remove the messages that are not leased" }],
  Redrive: [
    {
      at: "POST /queues/{queue}/redrive",
      summary: "Move dead letters back from a .dlq",
      queueAs: "dlqQueue",
      notEmpty: "id",
    },
  ],
  ExplainKey: [{ at: "GET /queues/{queue}/key", summary: "Say why a fairness key waits", required: ["key"] }],
  SetKey: [
    {
      at: "PATCH /queues/{queue}/key",
      summary: "Change a fairness key's overrides",
      query: ["key"],
      required: ["key"],
    },
  ],
  ListMessages: [
    {
      at: "GET /queues/{queue}/messages",
      summary: "List messages without leasing them",
      reply: {
        schema: z.object({ messages: z.array(STORED_MESSAGE), next: z.string() }),
        of: ({ messages, next }, call) => ({
          messages: messages.map((message) => stored(message, call)),
          next,
        }),
      },
    },
  ],
  GetMessage: [
    {
      at: "GET /queues/{queue}/messages/{id}",
      summary: "Read a message without leasing it",
      reply: {
        schema: z.object({ message: STORED_MESSAGE }),
        of: ({ message }, call) => ({ message: stored(message, call) }),
      },
    },
  ],
  DeleteMessage: [{ at: "DELETE /queues/{queue}/messages/{id}", summary: "Delete a waiting message" }],

  ListTopics: [{ at: "GET /topics", summary: "List topics" }],
  CreateTopic: [{ at: "POST /topics", summary: "Create a topic", required: ["name"] }],
  GetTopic: [{ at: "GET /topics/{topic}", summary: "Inspect a topic, its subscriptions and its groups" }],
  UpdateTopic: [{ at: "PATCH /topics/{topic}", summary: "Change a topic's settings", required: ["config"] }],
  DeleteTopic: [{ at: "DELETE /topics/{topic}", summary: "Delete a topic" }],
  TrimTopic: [
    {
      at: "POST /topics/{topic}/trim",
      summary: "Remove old records",
      required: ["before"],
      position: "before",
    },
  ],
  Subscribe: [
    {
      at: "POST /topics/{topic}/subscriptions/{queue}",
      summary: "Feed a queue from a topic",
      position: "from",
    },
  ],
  Unsubscribe: [{ at: "DELETE /topics/{topic}/subscriptions/{queue}", summary: "Stop feeding a queue" }],
  SeekSubscription: [
    {
      at: "POST /topics/{topic}/subscriptions/{queue}/seek",
      summary: "Replay or skip records",
      required: ["to"],
      position: "to",
    },
  ],
  GetGroup: [{ at: "GET /topics/{topic}/group", summary: "Read a group's offset", required: ["group"] }],
  SeekGroup: [
    {
      at: "PUT /topics/{topic}/group",
      summary: "Move a group's offset",
      query: ["group"],
      required: ["group", "to"],
      position: "to",
    },
  ],
  DeleteGroup: [{ at: "DELETE /topics/{topic}/group", summary: "Forget a group", required: ["group"] }],

  ListConfig: [{ at: "GET /config", summary: "List runtime config" }],
  GetConfig: [{ at: "GET /config/entry", summary: "Read a config entry", required: ["key"] }],
  SetConfig: [
    { at: "PUT /config/entry", summary: "Set a config entry", query: ["key"], required: ["key", "value"] },
  ],
  DeleteConfig: [{ at: "DELETE /config/entry", summary: "Delete a config entry", required: ["key"] }],
  PauseThrottle: [
    { at: "POST /throttles/pause", summary: "Pause a throttle key", required: ["key", "durationMs"] },
  ],

  ListApiKeys: [{ at: "GET /api-keys", summary: "List API keys" }],
  CreateApiKey: [{ at: "POST /api-keys", summary: "Create an API key", required: ["name"] }],
  RevokeApiKey: [{ at: "DELETE /api-keys/{keyId}", summary: "Revoke an API key" }],
  GetAcl: [{ at: "GET /api-keys/{keyId}/acl", summary: "Read an API key's permissions" }],
  SetAcl: [
    {
      at: "PUT /api-keys/{keyId}/acl",
      summary: "Replace an API key's permissions",
      required: ["permissions"],
    },
  ],

  GetCluster: [{ at: "GET /cluster", summary: "List the shards and their brokers" }],
  Backup: [
    {
      at: "GET /backup",
      summary: "Download a consistent copy of the database",
      fixed: { offset: 0 },
      reply: { schema: "application/octet-stream", of: backupReply },
    },
  ],
};

function adminRoute<Name extends AdminName>(name: Name, row: Row<Name>): Route {
  const { at, summary, fixed, reply, queueAs = "queue" } = row;
  const { method, path, params } = partsOf(at);
  const given = [
    ...params.map((param) => (param === "queue" ? queueAs : param)),
    ...Object.keys(fixed ?? {}),
  ];
  const query: Record<string, z.ZodType> = {};
  const body: Record<string, z.ZodType> = {};
  for (const field of messageType(`${name}Request`).fieldsArray) {
    const fieldName = field.name as Field<Name>;
    if (given.includes(fieldName)) continue;
    const inQuery = method === "GET" || method === "DELETE" || row.query?.includes(fieldName);
    let schema = inQuery ? queryField(field) : requestField(field);
    if (fieldName === row.position) schema = position;
    if (fieldName === row.notEmpty) schema = schema.refine((value) => value !== "", "is empty");
    (inQuery ? query : body)[fieldName] = row.required?.includes(fieldName) ? schema : schema.optional();
  }
  const objectOf = (shape: Record<string, z.ZodType>): z.ZodObject | undefined =>
    Object.keys(shape).length > 0 ? z.strictObject(shape) : undefined;
  return {
    at,
    summary,
    id: row.id ?? name[0].toLowerCase() + name.slice(1),
    tag: path.split("/")[1],
    query: objectOf(query),
    body: objectOf(body),
    reply: reply?.schema ?? replySchema(messageType(`${name}Response`)),
    async run(call: Call<unknown>): Promise<object> {
      const fields = {
        ...(call.body as object),
        ...call.query,
        ...call.params,
        [queueAs]: call.params.queue,
        ...fixed,
      };
      // Both pass through the codec, so that defaults and absent fields are just as they are over FIBP.
      const request = decodeMessage(`${name}Request`, encodeMessage(`${name}Request`, fields as never));
      const response = await call.caller.admin(name, request);
      if (reply) return reply.of(response, call);
      return decodeMessage(`${name}Response`, encodeMessage(`${name}Response`, response as never));
    },
  };
}

export const ADMIN_ROUTES: Route[] = (Object.keys(ROWS) as AdminName[]).flatMap(
  <Name extends AdminName>(name: Name) => ROWS[name].map((row) => adminRoute(name, row)),
);
