import type { CatalogEntry } from "../../store/store.js";
import { excerpt, invalid } from "../../wire/errors.js";
import type { TopicCounters } from "../../wire/proto.generated.js";
import { catalogEntry, type LogHead, type LogTail, type StoredTopic } from "../catalog.js";
import type { Core } from "../core.js";
import { type DedupeOwner, DedupeWindow } from "../dedupe-window.js";
import type { Queue } from "../queue.js";
import { QuietLog } from "../quiet-log.js";
import type { Session } from "../stream.js";
import { Log } from "./log.js";
import type { RecentChunks } from "./recent-chunks.js";
import { Retention } from "./retention.js";
import type { Subscription } from "./subscription.js";

const ISO_TIME = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;

/** Unix ms, or NaN. */
function parseTime(text: string): number {
  if (!ISO_TIME.test(text)) return Number.NaN;
  // Date.parse takes 31 February for a day in March.
  const day = text.slice(0, 10);
  return new Date(day).getUTCDate() === Number(day.slice(8)) ? Date.parse(text) : Number.NaN;
}

/** A named place in a topic, for a reader that tracks offsets. */
export class Group {
  /** Undefined until its first commit. */
  nextOffset: number | undefined = undefined;
  reader: Session | undefined = undefined;
  missed = 0;
}

export class Topic implements DedupeOwner {
  readonly log: Log;
  readonly retention: Retention;
  readonly dedupe: DedupeWindow;
  readonly subscriptions = new Map<Queue, Subscription>();
  readonly groups = new Map<string, Group>();
  /** Reads that wait at the end of the log. */
  readonly followers = new Set<() => void>();
  readonly counters: TopicCounters = { published: 0, deduplicated: 0, trimmed: 0, missed: 0 };
  deleted = false;
  draining = false;
  private readonly gaps: QuietLog;

  constructor(
    private readonly core: Core,
    recent: RecentChunks,
    readonly name: string,
    public stored: StoredTopic,
    head: LogHead,
    tail: LogTail,
  ) {
    this.log = new Log(core, recent, stored.id, stored.keys.length > 0, head, () => this.changed());
    this.retention = new Retention(core, this, tail);
    this.dedupe = new DedupeWindow(core, this);
    this.gaps = new QuietLog(core.log, "warn");
  }

  get id(): number {
    return this.stored.id;
  }

  /** For clients. The bare id would not do, since each shard counts its own. */
  get uuid(): string {
    return this.core.ids.format(this.id);
  }

  get dedupeWindowMs(): number {
    return this.stored.dedupeWindowMs;
  }

  get firstOffset(): number {
    return this.retention.tail.first;
  }

  get nextOffset(): number {
    return this.log.head.next;
  }

  /** The offset of "earliest", "latest", an offset in digits, or the first record at or after an ISO 8601 time. */
  async locate(position: string): Promise<number> {
    if (position === "earliest") return this.firstOffset;
    if (position === "latest") return this.nextOffset;
    if (/^\d+$/.test(position)) return this.checkOffset(Number(position));
    const atMs = parseTime(position);
    if (!Number.isNaN(atMs)) return this.log.search(this.firstOffset, (chunk) => chunk.atMs >= atMs);
    throw invalid(
      `invalid position ${JSON.stringify(excerpt(position))}: use earliest, latest, an offset, or a time such as 2030-01-31T09:00:00Z`,
    );
  }

  /** No offset deletes the group. */
  groupEntry(name: string, nextOffset: number | undefined): CatalogEntry {
    return catalogEntry("group", `${this.id}:${name}`, nextOffset);
  }

  checkOffset(offset: number): number {
    if (offset <= this.nextOffset) return offset;
    throw invalid(
      `offset ${offset} is past the end of ${this.name}, whose next offset is ${this.nextOffset}`,
    );
  }

  /** The log has grown, or the topic's settings have changed, or it was deleted. */
  changed(): void {
    this.retention.plan();
    for (const subscription of this.subscriptions.values()) subscription.wake();
    for (const follower of this.followers) follower();
  }

  /** The first offset has moved on from `from`. */
  trimmed(from: number): void {
    const { firstOffset } = this;
    this.counters.trimmed += firstOffset - from;
    // A group's offset stays, so that its next reader is told.
    for (const [name, group] of this.groups) {
      const missed = firstOffset - Math.max(from, group.nextOffset ?? firstOffset);
      if (missed <= 0) continue;
      group.missed += missed;
      this.reportGap({ group: name }, missed);
    }
    for (const subscription of this.subscriptions.values()) subscription.wake();
  }

  /** For a shutdown: feeds nothing more, and answers the reads that wait. */
  drain(): void {
    this.draining = true;
    for (const follower of this.followers) follower();
  }

  reportGap(who: object, records: number): void {
    this.counters.missed += records;
    this.gaps.report(
      this.core.pacer.nowMs,
      { topic: this.name, ...who, records },
      "records left a topic before they were read",
    );
  }
}
