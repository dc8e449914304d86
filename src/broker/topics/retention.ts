import { Refusal } from "../../wire/errors.js";
import { catalogEntry, type LogTail } from "../catalog.js";
import type { Core } from "../core.js";
import { RETRY_AFTER_MS } from "../journal.js";
import { OneAtATime } from "../one-at-a-time.js";
import type { Timer } from "../pacer.js";
import type { Topic } from "./topic.js";

/** Records leave in bunches, and not with a commit each. */
const CHECK_EVERY_MS = 1000;
const CLEARED_BYTES_PER_COMMIT = 8 * 1024 * 1024;

export const WHOLE_TAIL: LogTail = { first: 0, firstBytes: 0, cleared: 0 };

/** Where a topic's log begins. A trim moves that at once, and the chunks before it are then deleted in slices. */
export class Retention {
  private readonly timer: Timer;
  private readonly trims = new OneAtATime();
  private enforcing = false;
  /** The time of the first record, once it has been looked up. */
  private firstAtMs: number | undefined;

  constructor(
    private readonly core: Core,
    private readonly topic: Topic,
    public tail: LogTail,
  ) {
    this.timer = core.pacer.timer(() => void this.enforce());
  }

  get bytes(): number {
    return this.topic.log.head.bytes - this.tail.firstBytes;
  }

  /** Call it when the log has grown or the settings have changed. */
  plan(): void {
    const { pacer } = this.core;
    const { stored, log, deleted } = this.topic;
    const { first, cleared } = this.tail;
    if (deleted || cleared < first) this.timer.setNoLaterThan(pacer.nowMs);
    else if (first === log.head.next) return;
    else if (stored.retainBytes > 0 && this.bytes > stored.retainBytes)
      this.timer.setNoLaterThan(pacer.nowMs + CHECK_EVERY_MS);
    else if (stored.retainMs > 0) {
      const expiresAtMs =
        this.firstAtMs === undefined ? 0 : pacer.toMonotonic(this.firstAtMs + stored.retainMs);
      this.timer.setNoLaterThan(Math.max(expiresAtMs, pacer.nowMs + CHECK_EVERY_MS));
    }
  }

  /** Resolves with how many records it removed. */
  trim(before: number): Promise<number> {
    return this.trims.run(() => this.cut(before));
  }

  private async cut(before: number): Promise<number> {
    const { topic, tail } = this;
    if (before <= tail.first || topic.deleted) return 0;
    await this.save({ ...tail, first: before, firstBytes: await topic.log.bytesBefore(before) });
    this.core.pacer.begin();
    this.firstAtMs = undefined;
    topic.trimmed(tail.first);
    this.plan();
    return before - tail.first;
  }

  private async enforce(): Promise<void> {
    // The one in progress plans the next when it ends.
    if (this.enforcing) return;
    this.enforcing = true;
    try {
      if (!this.topic.deleted) await this.trims.run(async () => this.cut(await this.oldestKept()));
      const finished = await this.trims.run(() => this.clearSlice());
      this.core.pacer.begin();
      if (finished) this.timer.cancel();
      else this.plan();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.timer.set(this.core.pacer.begin() + RETRY_AFTER_MS);
    } finally {
      this.enforcing = false;
    }
  }

  private async oldestKept(): Promise<number> {
    const { log, stored } = this.topic;
    const { retainMs, retainBytes } = stored;
    let kept = this.tail.first;
    if (retainBytes > 0 && this.bytes > retainBytes)
      kept = await log.offsetAfter(kept, log.head.bytes - retainBytes);
    if (retainMs === 0) return kept;
    const fromMs = this.core.pacer.wallMs - retainMs;
    kept = await log.search(kept, ({ atMs }) => atMs > fromMs);
    if (kept === this.tail.first && kept < log.head.next) this.firstAtMs ??= (await log.chunkAt(kept))?.atMs;
    return kept;
  }

  /** True when a deleted topic has nothing left. */
  private async clearSlice(): Promise<boolean> {
    const { journal } = this.core;
    const { id, log, deleted } = this.topic;
    const { tail } = this;
    const end = deleted ? log.head.next : tail.first;
    if (tail.cleared < end) {
      const chunk = await log.chunkAt(tail.cleared);
      const untilBytes = (chunk?.startBytes ?? 0) + CLEARED_BYTES_PER_COMMIT;
      const before = Math.min(
        end,
        await log.search(tail.cleared, ({ startBytes }) => startBytes > untilBytes),
      );
      journal.changes.trims.push({ topicId: id, before });
      await this.save({ ...tail, cleared: before });
      return false;
    }
    if (!deleted) return false;
    // A publish that was staged before the deletion may still land, and nothing would lead to its chunks afterwards.
    journal.changes.trims.push({ topicId: id, before: Number.MAX_SAFE_INTEGER });
    await journal.write([
      catalogEntry("log-head", String(id), undefined),
      catalogEntry("log-tail", String(id), undefined),
    ]);
    return true;
  }

  private save(tail: LogTail): Promise<void> {
    return this.core.journal.write([catalogEntry("log-tail", String(this.topic.id), tail)], () => {
      this.tail = tail;
    });
  }
}
