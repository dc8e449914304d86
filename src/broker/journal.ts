import { type Entry, SEGMENT_MESSAGES, SegmentPacker } from "../store/segment.js";
import {
  type CatalogEntry,
  type Changes,
  countChanges,
  type DedupeId,
  noChanges,
  type Store,
} from "../store/store.js";
import { Refusal } from "../wire/errors.js";
import { catalogEntry, type StoredCatalog } from "./catalog.js";
import type { Log } from "./environment.js";
import { Histogram } from "./histogram.js";
import type { Pacer, Timer } from "./pacer.js";
import type { PayloadCache } from "./payload-cache.js";
import { QuietLog } from "./quiet-log.js";

/** What to do in memory once the changes staged with it have been committed, or have failed. */
export type Effect = (failure: Refusal | undefined) => void;

/** How long the broker waits before trying a write of its own again. */
export const RETRY_AFTER_MS = 1000;

/** Segment ids are reserved in blocks, so that an ordinary commit need not record the last one. */
const RESERVED_IDS = 1 << 20;
/** Ids also keep pace with the clock, so a broker restored from a backup does not give old ids to new messages. */
const IDS_PER_MS = 64;
const EPOCH_MS = Date.UTC(2026, 0);
/** Reached in 2095. A clock set far ahead must leave room below 2^53 for the sequence numbers that follow. */
const LAST_ID_FROM_CLOCK = 2 ** 47;

const FEW_EFFECTS = 2;
/** Enough to be worth a sync of its own. A message counts for its bytes and the work of scheduling it. */
const LARGE_BATCH_BYTES = 160 * 1024;
const MESSAGE_WORK_BYTES = 400;

class Batch {
  readonly changes = noChanges();
  readonly effects: Effect[] = [];
  /** The part of `changes` that memory has acted on already. */
  readonly forgotten: number[] = [];
  readonly finishers: ((changes: Changes) => void)[] = [];
  cachePosition = 0;
  bytes = 0;
}

/** Group commit: whatever is staged while one commit runs shares the next. */
export class Journal {
  readonly commitTimes = new Histogram([0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 1000, 5000]);
  private batch = new Batch();
  private readonly packer: SegmentPacker;
  private reservedId: number;
  private commit: Promise<void> | undefined = undefined;
  /** The latest commit failed. */
  failing = false;
  private unwritten: { messages: number[]; dedupe: DedupeId[] }[] = [];
  private readonly retry: Timer;
  private readonly trouble: QuietLog;

  constructor(
    private readonly store: Store,
    private readonly pacer: Pacer,
    private readonly cache: PayloadCache,
    private readonly log: Log,
    catalog: StoredCatalog,
  ) {
    this.reservedId = catalog.get("counter", "segment") ?? 1;
    const fromClock = Math.min((pacer.wallMs - EPOCH_MS) * IDS_PER_MS, LAST_ID_FROM_CLOCK);
    this.packer = new SegmentPacker(Math.max(this.reservedId, fromClock), cache);
    this.retry = pacer.timer((nowMs) => this.restage(nowMs));
    this.trouble = new QuietLog(log, "error");
  }

  /** Add to these, then `stage` an effect. */
  get changes(): Changes {
    return this.batch.changes;
  }

  /** Above the sequence number of every message so far. */
  get sequenceBound(): number {
    return this.packer.nextId * SEGMENT_MESSAGES;
  }

  /** Returns the new message's sequence number. */
  append(entry: Entry, record: Uint8Array, size: number): number {
    this.count(record);
    return this.packer.add(entry, record, size, this.pacer.wallMs);
  }

  /** Adds a record to the size of the batch. */
  count(record: Uint8Array): void {
    this.batch.bytes += record.length + MESSAGE_WORK_BYTES;
  }

  /**
   * Call it between commands. True if the batch is large, and should not grow until the event loop has had a turn.
   * With all waiting input in one commit, clients, this thread and the disk would each wait for the other two.
   */
  flushIfLarge(): boolean {
    if (this.batch.bytes < LARGE_BATCH_BYTES) return false;
    if (this.pacer.running) this.flush();
    return true;
  }

  /** Effects run in the order staged. */
  stage(effect: Effect): void {
    this.batch.effects.push(effect);
  }

  /** For changes that are packed only once the batch is complete. Stage an effect as well. */
  beforeCommit(finish: (changes: Changes) => void): void {
    this.batch.finishers.push(finish);
  }

  /** Removes a message that memory has let go of. Nobody waits for it, and it is retried until it is written. */
  forget(sequence: number): void {
    this.batch.changes.removed.push(sequence);
    this.batch.forgotten.push(sequence);
  }

  /** `apply` runs in commit order, and only on success. */
  write(entries: readonly CatalogEntry[], apply: () => void = () => {}): Promise<void> {
    this.pacer.begin();
    for (const entry of entries) this.changes.catalog.push(entry);
    return new Promise((resolve, reject) => {
      this.stage((failure) => {
        if (failure) return reject(failure);
        apply();
        resolve();
      });
    });
  }

  /** Resolves when all that is staged now has been committed. */
  sync(): Promise<void> {
    return this.write([]);
  }

  /** Commits what is staged and what that sets off, such as a drop, and nothing after that. */
  async close(): Promise<void> {
    // Whoever staged a change hears of its failure.
    await this.sync().catch(() => {});
    this.pacer.begin();
    return new Promise((resolve) => {
      this.stage(() => {
        this.pacer.stop();
        // The next commit may have started before this effect ran.
        resolve(this.commit);
      });
    });
  }

  flush(): void {
    if (this.commit) return;
    if (this.batch.effects.length === 0 && countChanges(this.batch.changes) === 0) return;
    const batch = this.seal();
    const { changes } = batch;
    let { reservedId } = this;
    if (changes.segments.length > 0 && this.packer.nextId > reservedId) {
      reservedId = this.packer.nextId + RESERVED_IDS;
      changes.catalog.push(catalogEntry("counter", "segment", reservedId));
    }
    const writes = countChanges(changes) > 0;
    const startedAtMs = this.pacer.readClocks();
    // An exception in an effect leaves memory in doubt. It is left unhandled, which ends the process.
    this.commit = (writes ? this.store.commit(changes) : Promise.resolve()).then(
      () => {
        if (writes) this.commitTimes.observe(this.pacer.readClocks() - startedAtMs);
        this.reservedId = reservedId;
        if (writes && this.failing) this.log.info({}, "storage has recovered");
        this.failing &&= !writes;
        this.finish([batch], undefined);
      },
      (error: Error) => {
        this.failing = true;
        this.trouble.report(this.pacer.readClocks(), { error: error.message }, "a commit failed");
        // What was staged meanwhile may rest on this batch, as a duplicate does on its original, so it fails too.
        this.finish([batch, this.seal()], new Refusal("STORAGE", `storage error: ${error.message}`));
      },
    );
  }

  private seal(): Batch {
    const { batch } = this;
    for (const finish of batch.finishers) finish(batch.changes);
    batch.changes.segments = this.packer.take();
    batch.cachePosition = this.cache.position;
    this.batch = new Batch();
    return batch;
  }

  private finish(batches: Batch[], failure: Refusal | undefined): void {
    const nowMs = this.pacer.readClocks();
    this.commit = undefined;
    this.cache.written(batches[batches.length - 1].cachePosition);
    // The disk can start on the next batch while this one's effects run.
    if (!failure && this.pacer.running) this.flush();
    for (const { changes, effects, forgotten } of batches) {
      for (const effect of effects) effect(failure);
      if (!failure || forgotten.length + changes.dedupeRemoved.length === 0) continue;
      this.unwritten.push({ messages: forgotten, dedupe: changes.dedupeRemoved });
      this.retry.setNoLaterThan(nowMs + RETRY_AFTER_MS);
    }
    // After a large commit, its replies go first, so that producers refill while this thread delivers.
    if (batches[0].effects.length > FEW_EFFECTS) this.pacer.begin();
    else this.pacer.turn();
  }

  private restage(nowMs: number): void {
    // A slice at a time: a full disk may have room for a small commit, which then makes room for more.
    const slice = this.unwritten.shift();
    for (const sequence of slice?.messages ?? []) this.forget(sequence);
    for (const id of slice?.dedupe ?? []) this.changes.dedupeRemoved.push(id);
    if (this.unwritten.length > 0) this.retry.set(nowMs + (this.failing ? RETRY_AFTER_MS : 1));
  }
}
