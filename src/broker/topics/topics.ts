import type { CatalogEntry } from "../../store/store.js";
import { checkKey, checkRange, checkSize } from "../../wire/checks.js";
import { invalid, overLimit, Refusal } from "../../wire/errors.js";
import { MAX_DURATION_MS, MAX_STRING_BYTES } from "../../wire/limits.js";
import type { Header, TopicConfig } from "../../wire/proto.generated.js";
import { catalogEntry, type StoredCatalog, type StoredTopic, splitName } from "../catalog.js";
import type { Core } from "../core.js";
import type { Intake } from "../intake.js";
import type { Queues } from "../queues.js";
import { EMPTY_HEAD } from "./log.js";
import { RecentChunks } from "./recent-chunks.js";
import { WHOLE_TAIL } from "./retention.js";
import { Subscription } from "./subscription.js";
import { Group, Topic } from "./topic.js";

const DEFAULTS = { retainMs: 7 * 24 * 3600 * 1000, retainBytes: 0, dedupeWindowMs: 600_000 };
const MAX_FILTERS = 64;

/** The last key, and those of the records that are still kept. */
export function keysInUse({ keys }: StoredTopic, firstOffset: number): StoredTopic["keys"] {
  return keys.filter((_key, i) => i === keys.length - 1 || keys[i + 1].fromOffset > firstOffset);
}

function updated(stored: StoredTopic, { retainMs, retainBytes, dedupeWindowMs }: TopicConfig): StoredTopic {
  checkRange("retain_ms", retainMs, 0, MAX_DURATION_MS);
  checkRange("retain_bytes", retainBytes, 0, Number.MAX_SAFE_INTEGER);
  checkRange("dedupe_window_ms", dedupeWindowMs, 0, MAX_DURATION_MS);
  return {
    ...stored,
    retainMs: retainMs ?? stored.retainMs,
    retainBytes: retainBytes ?? stored.retainBytes,
    dedupeWindowMs: (dedupeWindowMs ?? stored.dedupeWindowMs) || DEFAULTS.dedupeWindowMs,
  };
}

/** The topics by name, and the operator's changes to them and to their subscriptions. */
export class Topics {
  private readonly byName = new Map<string, Topic>();
  private readonly recent: RecentChunks;

  constructor(
    private readonly core: Core,
    private readonly queues: Queues,
    private readonly intake: Intake,
    catalog: StoredCatalog,
  ) {
    this.recent = new RecentChunks(core.settings.cacheBytes / 4);
    this.load(catalog);
  }

  get all(): Topic[] {
    return [...this.byName.values()];
  }

  get(name: string): Topic {
    const topic = this.byName.get(name);
    if (!topic) throw this.core.names.notFound("topic", name);
    return topic;
  }

  create(name: string, config: TopicConfig): Promise<void> {
    const { names, cipher, journal } = this.core;
    return names.change(() => {
      names.checkFree("topic", name);
      if (config.encrypt) cipher.require(cipher.keyId, "an encrypted topic");
      const keys = config.encrypt ? [{ keyId: cipher.keyId, fromOffset: 0 }] : [];
      // Someone who names only a size does not expect a time limit as well.
      const retainMs = config.retainBytes ? 0 : DEFAULTS.retainMs;
      const stored = updated({ ...DEFAULTS, retainMs, keys, id: names.newId() }, config);
      return journal.write([catalogEntry("topic", name, stored), names.counterEntry()], () => {
        this.add(new Topic(this.core, this.recent, name, stored, EMPTY_HEAD, WHOLE_TAIL));
      });
    });
  }

  update(name: string, config: TopicConfig): Promise<void> {
    return this.core.names.change(() => {
      const topic = this.get(name);
      if (config.encrypt !== undefined && config.encrypt !== topic.stored.keys.length > 0) {
        throw invalid("encrypt is fixed when a topic is created; create another topic");
      }
      const stored = updated(topic.stored, config);
      return this.core.journal.write([catalogEntry("topic", name, stored)], () => {
        topic.stored = stored;
        topic.dedupe.planExpiry();
        topic.changed();
      });
    });
  }

  /** Subscribed queues keep what they have been fed. The records are cleared in the background. */
  delete(name: string): Promise<void> {
    const { names, journal } = this.core;
    return names.change(() => {
      const topic = this.get(name);
      return journal.write([catalogEntry("topic", name, undefined)], () => {
        this.byName.delete(name);
        names.release(name);
        topic.deleted = true;
        // If these are not written, the next start finds that they have no topic.
        for (const subscription of topic.subscriptions.values()) {
          subscription.stop();
          journal.changes.catalog.push(subscription.entry(undefined));
        }
        for (const group of topic.groups.keys())
          journal.changes.catalog.push(topic.groupEntry(group, undefined));
        topic.dedupe.planExpiry();
        topic.changed();
      });
    });
  }

  async trim(name: string, before: string): Promise<number> {
    const topic = this.get(name);
    return topic.retention.trim(await topic.locate(before));
  }

  /** Resolves with the offset that it starts from. */
  subscribe(name: string, queueName: string, from: string, filters: readonly Header[]): Promise<number> {
    return this.core.names.change(async () => {
      const topic = this.get(name);
      const queue = this.queues.get(queueName);
      if (topic.subscriptions.has(queue)) {
        throw new Refusal(
          "ALREADY_EXISTS",
          `${queueName} is subscribed to ${name} already; to move it, seek`,
        );
      }
      if (queue.source) throw invalid("a dead-letter queue cannot subscribe");
      if (topic.stored.keys.length > 0 && !queue.settings.encrypt) {
        throw invalid(
          `${name} is encrypted and ${queueName} is not, so it would keep the records in plaintext`,
        );
      }
      if (filters.length > MAX_FILTERS) throw overLimit("the number of filters", filters.length, MAX_FILTERS);
      for (const { key, value } of filters) {
        checkKey("filter's header name", key);
        checkSize("filter's value", value, MAX_STRING_BYTES);
      }
      const cursor = Math.max(await topic.locate(from || "latest"), topic.firstOffset);
      const subscription = new Subscription(this.core, this.intake, topic, queue, filters, cursor);
      await this.core.journal.write([subscription.entry(cursor)], () => subscription.start());
      return cursor;
    });
  }

  unsubscribe(name: string, queue: string): Promise<void> {
    return this.core.names.change(() => this.subscription(name, queue).move(undefined));
  }

  /** Resolves with the new cursor. */
  seek(name: string, queue: string, to: string): Promise<number> {
    return this.core.names.change(async () => {
      const subscription = this.subscription(name, queue);
      const { topic } = subscription;
      const cursor = Math.max(await topic.locate(to), topic.firstOffset);
      await subscription.move(cursor);
      return cursor;
    });
  }

  /** At start-up: checks that every key still needed is here, and returns what moves each topic to the current one. */
  rotateKeys(): CatalogEntry[] {
    const { cipher } = this.core;
    return this.all.flatMap((topic) => {
      const keys = keysInUse(topic.stored, topic.firstOffset);
      for (const { keyId } of keys) cipher.require(keyId, `the topic ${topic.name}`);
      if (keys.length === 0 || keys[keys.length - 1].keyId === cipher.keyId) return [];
      topic.stored = {
        ...topic.stored,
        keys: [...keys, { keyId: cipher.keyId, fromOffset: topic.nextOffset }],
      };
      return [catalogEntry("topic", topic.name, topic.stored)];
    });
  }

  private subscription(name: string, queue: string): Subscription {
    const subscription = this.get(name).subscriptions.get(this.queues.get(queue));
    if (!subscription) throw new Refusal("NOT_FOUND", `${queue} is not subscribed to ${name}`);
    return subscription;
  }

  private add(topic: Topic): void {
    this.byName.set(topic.name, topic);
    this.core.names.take("topic", topic.name);
    topic.retention.plan();
  }

  private load(catalog: StoredCatalog): void {
    const { core, recent } = this;
    const heads = new Map(catalog.all("log-head"));
    const tails = new Map(catalog.all("log-tail"));
    const build = (name: string, stored: StoredTopic): Topic =>
      new Topic(
        core,
        recent,
        name,
        stored,
        heads.get(String(stored.id)) ?? EMPTY_HEAD,
        tails.get(String(stored.id)) ?? WHOLE_TAIL,
      );
    for (const [name, stored] of catalog.all("topic")) this.add(build(name, stored));
    const topics = new Map(this.all.map((topic) => [topic.id, topic]));
    const queues = this.queues.byId();

    for (const id of heads.keys()) {
      if (topics.has(Number(id))) continue;
      // It was deleted, and the broker stopped before all of it was cleared.
      const remains = build("", { ...DEFAULTS, id: Number(id), keys: [] });
      remains.deleted = true;
      remains.retention.plan();
    }
    for (const [name, { cursor, filters }] of catalog.all("subscription")) {
      const [topicId, queueId] = splitName(name);
      const topic = topics.get(topicId);
      const queue = queues.get(Number(queueId));
      if (topic && queue) new Subscription(core, this.intake, topic, queue, filters, cursor).start();
      else core.journal.changes.catalog.push(catalogEntry("subscription", name, undefined));
    }
    for (const [name, nextOffset] of catalog.all("group")) {
      const [topicId, groupName] = splitName(name);
      const topic = topics.get(topicId);
      if (topic) topic.groups.set(groupName, Object.assign(new Group(), { nextOffset }));
      else core.journal.changes.catalog.push(catalogEntry("group", name, undefined));
    }
  }
}
