import type { AdminName, AdminRequest, AdminResponse, Sparse } from "../../../src/wire/admin.js";
import type {
  AclPermission,
  ApiKeyInfo,
  ConfigEntry,
  CreateApiKeyResponse,
  ExplainKeyResponse,
  GetAclResponse,
  GetClusterResponse,
  GetStatsResponse,
  GroupInfo,
  QueueConfig as ProtoQueueConfig,
  TopicConfig as ProtoTopicConfig,
  QueueInfo,
  TopicInfo,
} from "../../../src/wire/proto.generated.js";
import { adminRequest } from "./admin-request.js";
import { checkFilledText, checkInteger, checkNames, checkObject, checkText } from "./checks.js";
import { FilaError, invalidArgument } from "./errors.js";
import { onEveryShard } from "./every-shard.js";
import { type Position, positionText } from "./position.js";
import { ANY_BROKER, type Loan, type Router } from "./router.js";
import { type MessageState, type StoredMessage, toStoredMessage } from "./stored-message.js";

/** A setting that is left out keeps its value. Zero or empty restores its default. */
export type QueueConfig = Partial<ProtoQueueConfig>;

/** A setting that is left out keeps its value. */
export type TopicConfig = Partial<ProtoTopicConfig>;

export interface CreateOptions {
  /** In a cluster, the shard to live on. Default: that of the broker which is asked. */
  shard?: string;
}

export interface SubscribeOptions {
  /** Default "latest". */
  from?: Position;
  /** A record must have each of these headers, with the value or one of the values given. */
  filters?: Readonly<Record<string, string | readonly string[]>>;
}

/** An override that is left out keeps its value. Zero removes it. */
export interface KeyOverrides {
  weight?: number;
  maxInFlight?: number;
  maxDepth?: number;
}

export interface RedriveOptions {
  /** At most this many. Default: all. */
  count?: number;
  /** Only this message. */
  id?: string;
  /** Only this fairness key. */
  key?: string;
}

export interface ListMessagesOptions {
  /** Only this fairness key. */
  key?: string;
  state?: MessageState;
  /** Default 50; at most 1,000. */
  limit?: number;
  /** The `next` of the previous page. */
  after?: string;
}

export interface MessagePage {
  messages: StoredMessage[];
  /** Undefined on the last page. */
  next: string | undefined;
}

export interface AdminRouters {
  shared: Router;
  /** That of the client's other calls. */
  data: Router;
  /** It does not reconnect. */
  borrow(): Loan;
}

/** Manages queues, topics, throttles, keys and stored messages. */
export class Admin {
  readonly #routers: AdminRouters;

  /** Use `client.admin`. */
  constructor(routers: AdminRouters) {
    this.#routers = routers;
  }

  /** Also creates its dead-letter queue, `name.dlq`. */
  async createQueue(name: string, config?: QueueConfig, options: CreateOptions = {}): Promise<void> {
    await this.#create("CreateQueue", { name, config, shard: shardOf(options) }, `${name}.dlq`);
  }

  /** Keeps the backlog. Returns the settings now in force. */
  async updateQueue(name: string, config: QueueConfig): Promise<QueueConfig> {
    return (await this.#request("UpdateQueue", { queue: name, config }, "queue", "config")).config;
  }

  /** Also deletes its messages and its dead-letter queue. */
  async deleteQueue(name: string): Promise<void> {
    await this.#request("DeleteQueue", { queue: name }, "queue");
  }

  /** Of every shard. */
  async listQueues(): Promise<QueueInfo[]> {
    const lists = await onEveryShard(this.#routers.shared, "ListQueues", {});
    return lists.flatMap(({ queues }) => queues).sort(byName);
  }

  /** `limit` and `offset` page through the per-key lists. */
  async getStats(
    queue: string,
    options: { limit?: number; offset?: number } = {},
  ): Promise<GetStatsResponse> {
    checkNames("the stats options", options, ["limit", "offset"]);
    return this.#request("GetStats", { ...options, queue }, "queue");
  }

  /** Why a fairness key's messages wait, the most decisive reason first. */
  explainKey(queue: string, key: string): Promise<ExplainKeyResponse> {
    return this.#request("ExplainKey", { queue, key }, "queue", "key");
  }

  /** Stops deliveries. Enqueues go on. */
  async pauseQueue(queue: string): Promise<void> {
    await this.#request("PauseQueue", { queue, paused: true }, "queue");
  }

  async resumeQueue(queue: string): Promise<void> {
    await this.#request("PauseQueue", { queue, paused: false }, "queue");
  }

  /** Removes every message that is not leased, and returns how many. */
  async purgeQueue(queue: string): Promise<number> {
    return (await this.#request("Purge", { queue }, "queue")).purged;
  }

  async setKey(queue: string, key: string, overrides: KeyOverrides): Promise<void> {
    checkNames("the key's overrides", overrides, ["weight", "maxInFlight", "maxDepth"]);
    await this.#request("SetKey", { ...overrides, queue, key }, "queue", "key");
  }

  async pauseKey(queue: string, key: string): Promise<void> {
    await this.#request("SetKey", { queue, key, paused: true }, "queue", "key");
  }

  async resumeKey(queue: string, key: string): Promise<void> {
    await this.#request("SetKey", { queue, key, paused: false }, "queue", "key");
  }

  /** Removes a fairness key's messages that are not leased, and returns how many. */
  async purgeKey(queue: string, key: string): Promise<number> {
    return (await this.#request("Purge", { queue, key }, "queue", "key")).purged;
  }

  /** Moves dead letters back to their queue with attempts reset, and returns how many. */
  async redrive(dlq: string, options: RedriveOptions = {}): Promise<number> {
    checkNames("the redrive options", options, ["count", "id", "key"]);
    // The wire reads a count of 0 and an empty id as "all".
    if (options.count !== undefined) checkInteger("count", options.count, 1);
    if (options.id !== undefined) checkFilledText("id", options.id);
    return (await this.#request("Redrive", { ...options, dlqQueue: checkText("dlq", dlq) })).redriven;
  }

  /** For a throttle: `setConfig("throttle.provider:stripe", "100,150")`. */
  async setConfig(key: string, value: string): Promise<void> {
    await this.#request("SetConfig", { key, value }, "key", "value");
  }

  async getConfig(key: string): Promise<string> {
    return (await this.#request("GetConfig", { key }, "key")).value;
  }

  async deleteConfig(key: string): Promise<void> {
    await this.#request("DeleteConfig", { key }, "key");
  }

  async listConfig(prefix = ""): Promise<ConfigEntry[]> {
    const pages: ConfigEntry[][] = [];
    let after = "";
    do {
      const page = await this.#request("ListConfig", { prefix, after });
      pages.push(page.entries);
      after = page.next;
    } while (after);
    return pages.flat();
  }

  /** On every shard. */
  async pauseThrottle(key: string, forMs: number): Promise<void> {
    const request = { key: checkText("key", key), durationMs: checkInteger("forMs", forMs) };
    await onEveryShard(this.#routers.shared, "PauseThrottle", request);
  }

  resumeThrottle(key: string): Promise<void> {
    return this.pauseThrottle(key, 0);
  }

  /** Oldest first. */
  async listMessages(queue: string, options: ListMessagesOptions = {}): Promise<MessagePage> {
    checkNames("the listing options", options, ["key", "state", "limit", "after"]);
    const { messages, next } = await this.#request("ListMessages", { ...options, queue }, "queue");
    return { messages: messages.map((message) => toStoredMessage(queue, message)), next: next || undefined };
  }

  async getMessage(queue: string, id: string): Promise<StoredMessage> {
    return toStoredMessage(queue, (await this.#request("GetMessage", { queue, id }, "queue", "id")).message);
  }

  /** Cancels a waiting message. */
  async deleteMessage(queue: string, id: string): Promise<void> {
    await this.#request("DeleteMessage", { queue, id }, "queue", "id");
  }

  async createTopic(name: string, config?: TopicConfig, options: CreateOptions = {}): Promise<void> {
    await this.#create("CreateTopic", { name, config, shard: shardOf(options) });
  }

  async updateTopic(name: string, config: TopicConfig): Promise<void> {
    await this.#request("UpdateTopic", { topic: name, config }, "topic", "config");
  }

  /** Also deletes its records, subscriptions and groups. The subscribed queues stay. */
  async deleteTopic(name: string): Promise<void> {
    await this.#request("DeleteTopic", { topic: name }, "topic");
  }

  /** Of every shard. */
  async listTopics(): Promise<TopicInfo[]> {
    const lists = await onEveryShard(this.#routers.shared, "ListTopics", {});
    return lists.flatMap(({ topics }) => topics).sort(byName);
  }

  async getTopic(name: string): Promise<TopicInfo> {
    return (await this.#request("GetTopic", { topic: name }, "topic")).topic;
  }

  /** Removes the records before a position, and returns how many. */
  async trimTopic(name: string, before: Position): Promise<number> {
    const request = { topic: name, before: positionText("before", before) };
    return (await this.#request("TrimTopic", request, "topic")).trimmed;
  }

  /** Feeds the queue from the topic. Returns the offset that it starts at. */
  async subscribe(topic: string, queue: string, options: SubscribeOptions = {}): Promise<number> {
    checkNames("the subscribe options", options, ["from", "filters"]);
    const { from = "latest", filters = {} } = options;
    const request = { topic, queue, from: positionText("from", from), filters: filterList(filters) };
    return (await this.#request("Subscribe", request, "topic", "queue")).nextOffset;
  }

  async unsubscribe(topic: string, queue: string): Promise<void> {
    await this.#request("Unsubscribe", { topic, queue }, "topic", "queue");
  }

  /** Replays or skips. Returns the offset that the subscription goes on from. */
  async seekSubscription(topic: string, queue: string, to: Position): Promise<number> {
    const request = { topic, queue, to: positionText("to", to) };
    return (await this.#request("SeekSubscription", request, "topic", "queue")).nextOffset;
  }

  async getGroup(topic: string, group: string): Promise<GroupInfo> {
    return (await this.#request("GetGroup", { topic, group }, "topic", "group")).group;
  }

  /** Returns the offset that the group reads next. Refused while the group has a live reader. */
  async seekGroup(topic: string, group: string, to: Position): Promise<number> {
    const request = { topic, group, to: positionText("to", to) };
    return (await this.#request("SeekGroup", request, "topic", "group")).nextOffset;
  }

  async deleteGroup(topic: string, group: string): Promise<void> {
    await this.#request("DeleteGroup", { topic, group }, "topic", "group");
  }

  /** The result is the only place where the key is ever shown. */
  async createApiKey(options: {
    name: string;
    expiresAtMs?: number;
    isSuperadmin?: boolean;
  }): Promise<CreateApiKeyResponse> {
    checkNames("the API key's options", options, ["name", "expiresAtMs", "isSuperadmin"]);
    return this.#request("CreateApiKey", options, "name");
  }

  async listApiKeys(): Promise<ApiKeyInfo[]> {
    return (await this.#request("ListApiKeys", {})).keys;
  }

  async revokeApiKey(keyId: string): Promise<void> {
    await this.#request("RevokeApiKey", { keyId }, "keyId");
  }

  /** Replaces all of the key's permissions. */
  async setAcl(keyId: string, permissions: AclPermission[]): Promise<void> {
    await this.#request("SetAcl", { keyId, permissions }, "keyId", "permissions");
  }

  getAcl(keyId: string): Promise<GetAclResponse> {
    return this.#request("GetAcl", { keyId }, "keyId");
  }

  /** The shards with their leaders and standbys. A broker on SQLite has none. */
  getCluster(): Promise<GetClusterResponse> {
    return this.#request("GetCluster", {});
  }

  /** The bytes of a consistent copy of the database. */
  async *backup(): AsyncIterable<Uint8Array> {
    // A snapshot belongs to its connection, so it can be neither shared nor resumed.
    const { router, done } = this.#routers.borrow();
    try {
      for (let offset = 0, total = 1; offset < total; ) {
        const { chunk, totalBytes } = await adminRequest(router, ANY_BROKER, "Backup", { offset });
        if (chunk.length === 0) throw new FilaError("PROTOCOL", `the backup ended early, at byte ${offset}`);
        offset += chunk.length;
        total = totalBytes;
        yield chunk;
      }
    } finally {
      await done();
    }
  }

  async #create<Name extends "CreateQueue" | "CreateTopic">(
    kind: Name,
    request: Sparse<AdminRequest<Name>> & { name: string; shard: string | undefined },
    ...companions: string[]
  ): Promise<void> {
    const { shared, data } = this.#routers;
    if (request.name === undefined) throw invalidArgument("name is required");
    // Not the name's own route, which may lead to where it lived before. No name has a space in it.
    const route = request.shard === undefined ? ANY_BROKER : `shard ${request.shard}`;
    await adminRequest(shared, route, kind, request);
    const { address } = shared.linkOf(route);
    for (const name of [request.name, ...companions]) {
      for (const router of [shared, data]) router.remember(name, address);
    }
  }

  /** A missing `required` field could widen the request: a purge with no key takes the whole queue. */
  async #request<Name extends AdminName>(
    name: Name,
    request: Sparse<AdminRequest<Name>>,
    ...required: (keyof AdminRequest<Name> & string)[]
  ): Promise<AdminResponse<Name>> {
    for (const field of required) {
      if ((request as Record<string, unknown>)[field] === undefined)
        throw invalidArgument(`${field} is required`);
    }
    const { queue, dlqQueue, topic } = request as Record<string, string | undefined>;
    return adminRequest(this.#routers.shared, queue ?? dlqQueue ?? topic ?? ANY_BROKER, name, request);
  }
}

function byName(a: { name: string }, b: { name: string }): number {
  return a.name < b.name ? -1 : 1;
}

function shardOf(options: CreateOptions): string | undefined {
  checkNames("the create options", options, ["shard"]);
  return options.shard === undefined ? undefined : checkFilledText("shard", options.shard);
}

function filterList(filters: NonNullable<SubscribeOptions["filters"]>): { key: string; value: string }[] {
  checkObject("filters", filters);
  return Object.entries(filters).flatMap(([key, given]) => {
    const values = [given].flat();
    // The wire would read no values as no filter, and let every record through.
    if (values.length === 0) throw invalidArgument(`the filter "${key}" needs at least one value`);
    return values.map((value) => ({ key, value: checkText(`the filter "${key}"`, value) }));
  });
}
