import { checkKey, refusalOf } from "../../wire/checks.js";
import type { EnqueueItem, Published, PublishResult } from "../../wire/commands.js";
import { invalid, Refusal } from "../../wire/errors.js";
import type { Core } from "../core.js";
import { checkRecord } from "../draft.js";
import type { Topic } from "./topic.js";
import type { Topics } from "./topics.js";

/** The way into topics. An item names its topic as `queue`. */
export class Publishing {
  constructor(
    private readonly core: Core,
    private readonly topics: Topics,
  ) {}

  async publish(items: readonly EnqueueItem[]): Promise<PublishResult[]> {
    this.core.pacer.begin();
    const fresh: Topic[] = [];
    const results = items.map((item) => refusalOf(() => this.check(item, 0)) ?? this.stage(item, fresh));
    const failure = await this.commit(fresh);
    return failure ? results.map((result) => (result instanceof Refusal ? result : failure)) : results;
  }

  /** Throws unless all of the items can be staged. */
  checkAll(items: readonly EnqueueItem[]): void {
    items.forEach((item, i) => void this.check(item, i));
  }

  /** Stages items that have passed `checkAll`. Resolves with their results, or the failure. */
  async publishChecked(items: readonly EnqueueItem[]): Promise<Published[] | Refusal> {
    const fresh: Topic[] = [];
    const results = items.map((item) => this.stage(item, fresh));
    return (await this.commit(fresh)) ?? results;
  }

  /** `others` are about to be staged before it. */
  private check({ queue: name, record, options }: EnqueueItem, others: number): void {
    const { dedupe } = this.topics.get(name);
    const { dedupeKey } = options;
    checkRecord(this.core, record);
    if (
      (options.cost ?? options.priority ?? options.delayMs ?? options.deliverAtMs ?? options.ttlMs) !==
      undefined
    ) {
      throw invalid(
        "a record takes no option but a dedupe key; each subscribed queue's hook decides the rest",
      );
    }
    if (dedupeKey === undefined) return;
    checkKey("dedupe key", dedupeKey);
    const refusal = dedupe.find(dedupeKey) === undefined ? dedupe.refusal(others) : undefined;
    if (refusal) throw refusal;
  }

  private stage({ queue: name, record, options: { dedupeKey } }: EnqueueItem, fresh: Topic[]): Published {
    const topic = this.topics.get(name);
    const first = dedupeKey === undefined ? undefined : topic.dedupe.find(dedupeKey);
    if (first !== undefined) {
      topic.counters.deduplicated++;
      return { offset: first, duplicate: true };
    }
    const offset = topic.log.append(record);
    if (dedupeKey !== undefined) topic.dedupe.add(dedupeKey, offset);
    fresh.push(topic);
    return { offset };
  }

  private commit(fresh: readonly Topic[]): Promise<Refusal | undefined> {
    return new Promise((resolve) => {
      this.core.journal.stage((failure) => {
        if (!failure) for (const { counters } of fresh) counters.published++;
        resolve(failure);
      });
    });
  }
}
