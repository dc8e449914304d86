import type { Database } from "better-sqlite3";
import { asBuffer } from "../segment.js";
import {
  type CatalogEntry,
  type Changes,
  type Chunk,
  countChanges,
  type DedupeEntry,
  type Snapshot,
  type Store,
  type StoredBody,
  type StoredPage,
} from "../store.js";
import { createFolder, databasePath, lockFolder, openDatabase, type Sync } from "./files.js";
import { Handover } from "./handover.js";
import { dedupePages, messagePages, readCatalog } from "./loading.js";
import { removeStaleSnapshots, takeSnapshot } from "./snapshot.js";
import { Tables } from "./tables.js";
import { Thread } from "./thread.js";
import { SETTLED_AFTER_MS } from "./upkeep.js";

/** Work up to this size is quicker done on the spot than handed to the thread and back. */
const SMALL_COUNT = 4;
const SMALL_BYTES = 32 * 1024;
/** On a disk slower than this, even small commits go to the thread, so that the event loop never waits for long. */
const QUICK_COMMIT_MS = 1;
const COMMITS_PER_CHECKPOINT = 512;
const UPKEEP_AFTER_MS = 2000;

export interface SqliteOptions {
  dataDir: string;
  sync: Sync;
  /** Background work failed; it is tried again. */
  onTrouble(error: Error): void;
  /** The store cannot go on. */
  onFailure(error: Error): void;
}

/** SQLite through two connections: one on a writer thread, and one here for loading and for small, urgent work. */
export class SqliteStore implements Store {
  readonly current = true;
  private readonly tables: Tables;
  private readonly thread: Thread;
  private readonly handover = new Handover();
  private threadWrites = 0;
  private smallCommitMs = 0;
  private commitsSinceCheckpoint = 0;
  private upkeepTimer: NodeJS.Timeout | undefined;
  private closed = false;

  private constructor(
    private readonly lock: Database,
    private readonly db: Database,
    private readonly options: SqliteOptions,
  ) {
    // Checkpoints are slow, and are left to the thread.
    db.pragma("wal_autocheckpoint = 0");
    db.pragma("cache_size = -2048");
    this.tables = new Tables(db);
    this.thread = new Thread({ path: db.name, sync: options.sync }, options.onFailure);
    this.planUpkeep(UPKEEP_AFTER_MS);
  }

  static open(options: SqliteOptions): SqliteStore {
    const { dataDir } = options;
    let lock: Database | undefined;
    let db: Database | undefined;
    try {
      createFolder(dataDir);
      lock = lockFolder(dataDir);
      if (!lock)
        throw new Error("another broker is using this data folder; stop it or set FILA_DATA_DIR to another");
      db = openDatabase(databasePath(dataDir), options.sync);
      removeStaleSnapshots(dataDir);
      return new SqliteStore(lock, db, options);
    } catch (error) {
      db?.close();
      lock?.close();
      throw cannotOpen(dataDir, error);
    }
  }

  async loadCatalog(): Promise<CatalogEntry[]> {
    try {
      return readCatalog(this.db);
    } catch (error) {
      throw cannotOpen(this.options.dataDir, error);
    }
  }

  loadMessages(): AsyncIterable<StoredPage> {
    return this.load(messagePages(this.db));
  }

  loadDedupe(): AsyncIterable<DedupeEntry[]> {
    return this.load(dedupePages(this.db));
  }

  async commit(changes: Changes): Promise<void> {
    if (changes.removed.length + changes.dedupeRemoved.length + changes.trims.length > 0)
      this.planUpkeep(UPKEEP_AFTER_MS);
    try {
      await (isSmall(changes) ? this.commitSmall(changes) : this.commitOnThread(changes));
    } catch (error) {
      // On a full disk the WAL cannot grow, and only a checkpoint lets it start again in the space that it has.
      if (!this.closed) this.checkpoint();
      throw error;
    }
  }

  private commitOnThread(changes: Changes): Promise<void> {
    return this.write(this.thread.run("commit", this.handover.share(changes)));
  }

  private async commitSmall(changes: Changes): Promise<void> {
    // Lets the caller finish its pushes before this thread waits for the disk.
    await undefined;
    const startedAtMs = performance.now();
    if (this.threadWrites > 0 || this.smallCommitMs > QUICK_COMMIT_MS) {
      await this.commitOnThread(changes);
    } else {
      this.tables.commit(changes);
      if (++this.commitsSinceCheckpoint === COMMITS_PER_CHECKPOINT) this.checkpoint();
    }
    // One stall must not count for much, or a fast disk would be taken for a slow one.
    this.smallCommitMs +=
      (Math.min(performance.now() - startedAtMs, 4 * QUICK_COMMIT_MS) - this.smallCommitMs) / 16;
  }

  async read(sequences: readonly number[]): Promise<(StoredBody | undefined)[]> {
    if (sequences.length <= SMALL_COUNT) {
      const bodies = new Array<StoredBody | undefined>(sequences.length).fill(undefined);
      this.tables.read(sequences, (index, body) => {
        bodies[index] = body;
      });
      return bodies;
    }
    const { bytes, spans, failures } = await this.thread.run("read", sequences);
    const buffer = asBuffer(bytes);
    return sequences.map((_sequence, i) => {
      const end = spans[2 * i + 1];
      return end === 0 ? undefined : { record: buffer.subarray(spans[2 * i], end), failure: failures.get(i) };
    });
  }

  readLog(topicId: number, offset: number, maxBytes: number): Promise<Chunk[]> {
    return this.thread.run("readLog", [topicId, offset, maxBytes]);
  }

  snapshot(): Promise<Snapshot> {
    return takeSnapshot(this.db.name);
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.upkeepTimer);
    try {
      await this.thread.close();
    } finally {
      this.db.close();
      this.lock.close();
    }
  }

  private async *load<Page>(pages: Iterable<Page>): AsyncIterable<Page> {
    try {
      yield* pages;
    } catch (error) {
      throw cannotOpen(this.options.dataDir, error);
    }
  }

  private write<T>(job: Promise<T>): Promise<T> {
    this.threadWrites++;
    return job.finally(() => this.threadWrites--);
  }

  private checkpoint(): void {
    this.commitsSinceCheckpoint = 0;
    // Counts as a write: the WAL starts again only if nothing is added to it during the checkpoint.
    this.write(this.thread.run("checkpoint")).catch(this.options.onTrouble);
  }

  private planUpkeep(afterMs: number): void {
    if (this.upkeepTimer || this.closed) return;
    this.upkeepTimer = setTimeout(() => void this.upkeep(), afterMs).unref();
  }

  private async upkeep(): Promise<void> {
    this.upkeepTimer = undefined;
    const startedAtMs = performance.now();
    const next = await this.write(this.thread.run("upkeep")).catch((error: Error) => {
      this.options.onTrouble(error);
      return "later";
    });
    if (next === "later") this.planUpkeep(SETTLED_AFTER_MS);
    if (next !== "now") return;
    clearTimeout(this.upkeepTimer);
    this.upkeepTimer = undefined;
    // Takes at most a quarter of the thread's time.
    this.planUpkeep(3 * (performance.now() - startedAtMs));
  }
}

function cannotOpen(dataDir: string, error: unknown): Error {
  const { code = "", message } = error as Error & { code?: string };
  const advice = /^SQLITE_(CORRUPT|NOTADB)/.test(code) ? "; restore a backup" : "";
  return new Error(`cannot open ${databasePath(dataDir)}: ${message}${advice}`);
}

function isSmall(changes: Changes): boolean {
  let bytes = 0;
  for (const { records } of [...changes.segments, ...changes.chunks]) bytes += records.length;
  return bytes <= SMALL_BYTES && changes.trims.length === 0 && countChanges(changes) <= SMALL_COUNT;
}
