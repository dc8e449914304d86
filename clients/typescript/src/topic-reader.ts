import { setTimeout as sleep } from "node:timers/promises";
import { plural } from "../../../src/text/plural.js";
import type { LogPage, LogRecord, ReadRequest } from "../../../src/wire/commands.js";
import { Op } from "../../../src/wire/frame.js";
import { headersOf, payloadOf } from "../../../src/wire/record.js";
import {
  type OffsetCommit,
  readLogPage,
  writeOffsetCommit,
  writeReadRequest,
} from "../../../src/wire/topic-frames.js";
import { now } from "./alarm.js";
import {
  checkBoolean,
  checkFilledText,
  checkFunction,
  checkInteger,
  checkNames,
  checkSignal,
} from "./checks.js";
import { invalidArgument, notify, toFilaError } from "./errors.js";
import { type Position, positionText } from "./position.js";
import type { RequestKind } from "./request.js";
import type { Loan, Router } from "./router.js";
import type { Activity } from "./stream.js";

export interface ReadOptions {
  /** Default "earliest". With a group, it applies only until the group has committed. */
  from?: Position;
  /** Go on after this group's last commit. A group has one live reader. */
  group?: string;
  /** Default true. If false, the loop ends at the end of the log. */
  follow?: boolean;
  /** End the loop after this many records. */
  limit?: number;
  /** Ends the loop, without an error. */
  signal?: AbortSignal;
  /** Hears how many records were removed before they could be read. Default: a process warning. */
  onMissed?: (count: number) => void;
}

export interface TopicRecord {
  topic: string;
  offset: number;
  headers: Record<string, string>;
  payload: Buffer;
  publishedAt: Date;
  /** How many records just before this one were removed before they could be read. */
  missed: number;
}

export interface TopicReader extends AsyncIterableIterator<TopicRecord> {
  /** Notes that the group has dealt with the record at `offset` and all before it. Works after the loop too. */
  commit(offset: number): Promise<void>;
}

export interface ReaderSource {
  topic: string;
  /** For a commit outside the loop. */
  shared: Router;
  /** A group belongs to a connection until that closes, so each reader has its own. */
  borrow(): Loan;
  activities: Set<Activity>;
}

type Step = IteratorResult<TopicRecord, undefined>;

const PAGE_RECORDS = 1000;
const FOLLOW_WAIT_MS = 60_000;
const RETRY_MS = 100;

const READ: RequestKind<ReadRequest, LogPage> = {
  op: Op.READ,
  replay: "always",
  readOnly: true,
  lingers: true,
  batched: false,
  write: writeReadRequest,
  read: readLogPage,
};

const COMMIT: RequestKind<OffsetCommit, void> = {
  op: Op.COMMIT,
  replay: "always",
  batched: false,
  write: writeOffsetCommit,
  read: () => {},
};

/** Asks for a page at a time by its offset, so a request that is sent again can neither skip nor repeat. */
export class LogReader implements TopicReader, Activity {
  private readonly options: ReadOptions;
  private readonly from: string | undefined;
  private readonly records = this.readAll();
  private own: Loan | undefined;
  private finished: Promise<void> | undefined;
  private latestOffset = 0;
  /** Of the topic that the first page came from. */
  private topicId: string | undefined;

  constructor(
    private readonly source: ReaderSource,
    options: ReadOptions,
  ) {
    checkNames("the read options", options, ["from", "group", "follow", "limit", "signal", "onMissed"]);
    const { from, group, follow, limit, signal, onMissed } = options;
    this.from = from === undefined ? undefined : positionText("from", from);
    if (group !== undefined) checkFilledText("group", group);
    if (follow !== undefined) checkBoolean("follow", follow);
    if (limit !== undefined && limit !== Number.POSITIVE_INFINITY) checkInteger("limit", limit);
    if (onMissed !== undefined) checkFunction("onMissed", onMissed);
    checkSignal(signal);
    this.options = { ...options };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    return this.records.next();
  }

  async return(): Promise<Step> {
    await this.finish();
    return this.records.return(undefined);
  }

  async commit(offset: number): Promise<void> {
    const { topic, shared } = this.source;
    const { group } = this.options;
    if (group === undefined) throw invalidArgument("commit needs a group: read(topic, { group })");
    const { topicId } = this;
    this.latestOffset = checkInteger("offset", offset);
    if (this.own && !this.finished) {
      const { router } = this.own;
      // Sent again after a later commit, the old offset would move the group back.
      await this.pastOwnClaim(router, () =>
        router.call(this.source.topic, COMMIT, { topic, group, offset: this.latestOffset, topicId }),
      );
    } else {
      if (this.finished) await this.finished;
      await shared.call(topic, COMMIT, { topic, group, offset, topicId });
    }
  }

  readonly windDown = (): undefined => {
    void this.finish();
  };

  private async *readAll(): AsyncGenerator<TopicRecord, undefined> {
    const { topic, activities, borrow } = this.source;
    const { group, follow = true, signal } = this.options;
    let remaining = this.options.limit ?? Number.POSITIVE_INFINITY;
    if (this.finished || signal?.aborted || remaining === 0) return;
    this.own = borrow();
    activities.add(this);
    signal?.addEventListener("abort", this.windDown);
    try {
      let offset: number | undefined;
      let missed = 0;
      while (remaining > 0 && !this.finished) {
        // The first read does not wait: it turns "latest" into an offset that a reconnection can go on from.
        const waitMs = follow && offset !== undefined ? FOLLOW_WAIT_MS : 0;
        const max = Math.min(remaining, PAGE_RECORDS);
        const page = await this.fetch(this.own.router, {
          topic,
          group,
          offset,
          from: this.from,
          topicId: this.topicId,
          max,
          waitMs,
        });
        if (!page) return;
        this.topicId = page.topicId;
        offset = page.nextOffset;
        missed += page.missed;
        if (page.missed > 0) this.reportMissed(page.missed);
        if (page.records.length === 0 && !follow) return;
        for (const record of page.records) {
          if (this.finished) return;
          remaining--;
          yield toTopicRecord(topic, record, missed);
          missed = 0;
        }
      }
    } finally {
      await this.finish();
    }
  }

  /** Undefined once the reader has finished. One that follows the tail outlasts any outage, as a worker does. */
  private async fetch(router: Router, request: ReadRequest): Promise<LogPage | undefined> {
    const patient = router.settings.reconnect && this.options.follow !== false;
    while (!this.finished) {
      try {
        return await this.pastOwnClaim(router, () => router.call(this.source.topic, READ, request));
      } catch (thrown) {
        if (this.finished) break;
        const { code, retryable } = toFilaError(thrown);
        if (!patient || !retryable || (code !== "CONNECTION" && code !== "NO_LEADER")) throw thrown;
        await sleep(RETRY_MS);
      }
    }
    return undefined;
  }

  /** The broker keeps the group for a lost connection until its heartbeats show that it is gone. */
  private async pastOwnClaim<Result>(router: Router, attempt: () => Promise<Result>): Promise<Result> {
    for (;;) {
      try {
        return await attempt();
      } catch (thrown) {
        if (toFilaError(thrown).code !== "GROUP_BUSY" || now() >= router.forgottenAt) throw thrown;
        await sleep(RETRY_MS);
      }
    }
  }

  private reportMissed(count: number): void {
    const { onMissed } = this.options;
    const warning = `${plural(count, "record")} of ${this.source.topic} had been removed before being read`;
    if (onMissed) notify("onMissed", () => onMissed(count));
    else process.emitWarning(warning, "FilaWarning");
  }

  /** Resolves once the commits made so far are answered and the group is free. */
  private finish(): Promise<void> {
    this.source.activities.delete(this);
    this.options.signal?.removeEventListener("abort", this.windDown);
    this.finished ??= this.own?.done() ?? Promise.resolve();
    return this.finished;
  }
}

function toTopicRecord(
  topic: string,
  { offset, publishedAtMs, record }: LogRecord,
  missed: number,
): TopicRecord {
  const publishedAt = new Date(publishedAtMs);
  return { topic, offset, headers: headersOf(record), payload: payloadOf(record), publishedAt, missed };
}
