import type { CatalogEntry } from "../../store/store.js";
import type { LogRecord } from "../../wire/commands.js";
import { Refusal } from "../../wire/errors.js";
import { messageFields } from "../../wire/fibp11.js";
import type { Header } from "../../wire/proto.generated.js";
import { findHeader } from "../../wire/record.js";
import type { Admission } from "../admission.js";
import { catalogEntry } from "../catalog.js";
import type { Core } from "../core.js";
import { draftDeadLetter } from "../draft.js";
import type { Intake } from "../intake.js";
import { RETRY_AFTER_MS } from "../journal.js";
import type { Timer } from "../pacer.js";
import type { Queue } from "../queue.js";
import { QuietLog } from "../quiet-log.js";
import { recordMissing, unfitRecord } from "./log.js";
import type { Topic } from "./topic.js";

const READ_BYTES = 512 * 1024;
/** Each record may run a hook, so the passes of one turn end by the clock, though each gets a moment. */
const TURN_MS = 8;
const SHORTEST_PASS_MS = 0.25;
const RECORDS_PER_LOOK = 32;

/** Feeds a queue from a topic. The cursor moves in the commit that enqueues, so each record enters exactly once. */
export class Subscription {
  missed = 0;
  /** Why it lags, in words; empty when nothing holds it up. */
  obstacle = "";
  private readonly filter: [name: Buffer, values: Set<string>][];
  private readonly timer: Timer;
  private readonly trouble: QuietLog;
  /** Records that have been read, in order. */
  private ahead: LogRecord[] = [];
  /** The fairness key for which the record at the cursor found no room. */
  private blockedKey: string | undefined;
  private leaveWaitingRoom: (() => void) | undefined;
  /** Reads, commits and operators' changes in progress. It rests while there is one. */
  private busy = 0;
  private retryAtMs = 0;

  constructor(
    private readonly core: Core,
    private readonly intake: Intake,
    readonly topic: Topic,
    readonly queue: Queue,
    readonly filters: readonly Header[],
    /** The offset of the next record to feed. */
    public cursor: number,
  ) {
    const names = [...new Set(filters.map(({ key }) => key))];
    this.filter = names.map((name) => [
      Buffer.from(name),
      new Set(filters.filter(({ key }) => key === name).map(({ value }) => value)),
    ]);
    this.timer = core.pacer.timer(() => this.advance(false));
    this.trouble = new QuietLog(core.log, "error");
  }

  /** No cursor deletes the subscription. */
  entry(cursor: number | undefined): CatalogEntry {
    const value = cursor === undefined ? undefined : { cursor, filters: [...this.filters] };
    return catalogEntry("subscription", `${this.topic.id}:${this.queue.id}`, value);
  }

  start(): void {
    this.topic.subscriptions.set(this.queue, this);
    this.queue.watchers.add(this.queueChanged);
    this.wake();
  }

  stop(): void {
    this.topic.subscriptions.delete(this.queue);
    this.queue.watchers.delete(this.queueChanged);
    this.unblock();
    this.timer.cancel();
    this.busy++;
  }

  wake(): void {
    if (this.busy === 0) this.timer.setNoLaterThan(Math.max(this.core.pacer.nowMs, this.retryAtMs));
  }

  /** Moves the cursor, or with none ends the subscription. */
  async move(cursor: number | undefined): Promise<void> {
    await this.resting(
      this.core.journal.write([this.entry(cursor)], () => {
        this.unblock();
        if (cursor === undefined) this.stop();
        else this.cursor = cursor;
      }),
    );
  }

  private readonly queueChanged = (): void => {
    // The hook may be another one now.
    this.unblock();
    if (!this.queue.deleted) this.wake();
    else {
      this.stop();
      this.core.journal.changes.catalog.push(this.entry(undefined));
    }
  };

  private async resting<T>(work: Promise<T>): Promise<T> {
    this.busy++;
    try {
      return await work;
    } finally {
      this.busy--;
      this.core.pacer.begin();
      this.wake();
    }
  }

  private unblock(): void {
    this.leaveWaitingRoom?.();
    this.leaveWaitingRoom = undefined;
  }

  private advance(hasTurn: boolean): void {
    const { topic, queue } = this;
    if (this.busy > 0 || topic.deleted || topic.draining) return;
    if (this.cursor < topic.firstOffset) this.skipGap();
    else if (this.leaveWaitingRoom) return;
    else if (queue.stored.paused) this.obstacle = "the queue is paused";
    else if (this.cursor === topic.nextOffset) this.obstacle = "";
    else if (this.ahead[0]?.offset === this.cursor) this.feed(hasTurn);
    else this.run(this.readAhead(this.cursor));
  }

  /** A seek may move the cursor meanwhile. */
  private async readAhead(offset: number): Promise<void> {
    const { topic } = this;
    this.ahead = await topic.log.read(offset, READ_BYTES);
    if (this.ahead.length === 0 && offset >= topic.firstOffset && !topic.deleted) throw recordMissing(offset);
  }

  private skipGap(): void {
    const { firstOffset } = this.topic;
    const missed = firstOffset - this.cursor;
    this.run(
      this.move(firstOffset).then(() => {
        this.missed += missed;
        this.topic.reportGap({ queue: this.queue.name }, missed);
      }),
    );
  }

  private feed(hasTurn: boolean): void {
    const { environment, journal, pacer } = this.core;
    const untilMs = Math.max(pacer.nowMs + TURN_MS, environment.monotonicMs() + SHORTEST_PASS_MS);
    const admission = this.intake.admission();
    let fed = 0;
    this.blockedKey = undefined;
    this.obstacle = "";
    while (fed < this.ahead.length && this.offer(this.ahead[fed], admission, hasTurn && fed === 0)) {
      if (++fed % RECORDS_PER_LOOK === 0 && environment.monotonicMs() > untilMs) break;
    }
    if (fed === 0) {
      this.awaitRoom();
      return;
    }
    const cursor = this.cursor + fed;
    journal.changes.catalog.push(this.entry(cursor));
    journal.stage((failure) => {
      if (failure) return;
      this.cursor = cursor;
      this.ahead = this.ahead.slice(fed);
    });
    this.run(
      admission.commit().then((failure) => {
        if (failure) throw failure;
      }),
    );
  }

  /** False when the record has to wait. */
  private offer(logged: LogRecord, admission: Admission, hasTurn: boolean): boolean {
    const { record } = logged;
    const { queue, intake } = this;
    if (!this.filter.every(([name, values]) => values.has(findHeader(record, name) as string))) return true;
    // As a dead letter it could not be delivered, and would stop the broker's next start.
    this.obstacle = unfitRecord(this.core, logged)?.message ?? "";
    if (this.obstacle !== "") return false;
    const draft = intake.draftFor(queue, record, messageFields.none);
    if (draft instanceof Refusal) {
      // An open circuit breaker says nothing about this record.
      if (draft.retryable) this.obstacle = draft.message;
      else admission.addDeadLetter(draftDeadLetter(this.core, queue, record), draft.message);
      return !draft.retryable;
    }
    if (admission.duplicateOf(draft)) return true;
    const full = queue.fullFor(draft.fairnessKey);
    if (full || (!hasTurn && queue.waitingRoom.hasAhead(draft.fairnessKey))) {
      this.blockedKey = draft.fairnessKey;
      this.obstacle = full === "key" ? `the key ${draft.fairnessKey} is full` : "the queue is full";
    } else if (draft.dedupeKey !== undefined) this.obstacle = queue.dedupe.refusal()?.message ?? "";
    if (this.obstacle === "") admission.add(draft);
    return this.obstacle === "";
  }

  private awaitRoom(): void {
    if (this.blockedKey === undefined) {
      this.retryLater();
      return;
    }
    this.leaveWaitingRoom = this.queue.waitingRoom.wait(
      this.blockedKey,
      Number.POSITIVE_INFINITY,
      (refusal) => {
        this.leaveWaitingRoom = undefined;
        if (!refusal) this.advance(true);
      },
    );
  }

  private run(work: Promise<void>): void {
    void this.resting(
      work.catch((error) => {
        if (!(error instanceof Refusal)) throw error;
        const details = { topic: this.topic.name, queue: this.queue.name, error: error.message };
        this.trouble.report(
          this.core.pacer.readClocks(),
          details,
          "a subscription cannot go on; it will try again",
        );
        this.obstacle = error.message;
        this.retryLater();
      }),
    );
  }

  private retryLater(): void {
    this.retryAtMs = this.core.pacer.nowMs + RETRY_AFTER_MS;
    this.wake();
  }
}
