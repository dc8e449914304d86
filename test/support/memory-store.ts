import { allLive, asBuffer, indexOf, recordAt, segmentOf } from "../../src/store/segment.js";
import type { CatalogEntry, Changes, Chunk, DedupeEntry, StateChange, Store } from "../../src/store/store.js";
import type { FakeEnvironment } from "./fake-environment.js";

/** A store on the fake clock. A reboot of the environment is its crash: the commit in progress may have landed. */
export class MemoryStore implements Store {
  current = true;
  readonly catalog = new Map<string, CatalogEntry>();
  readonly segments = new Map<number, { live: number; entries: Buffer; records: Buffer }>();
  readonly states = new Map<number, StateChange>();
  readonly dedupe = new Map<string, DedupeEntry>();
  chunks: Chunk[] = [];
  /** Of each half of an operation: before it takes effect, and from then to its answer. */
  latencyMs = () => 0;
  commitFault = () => false;
  readFault = (_sequences: readonly number[]) => false;
  /** Sees each commit as it takes effect. */
  onApplied = (_changes: Changes) => {};
  commits = 0;
  reads = 0;
  failedReads = 0;
  committing = false;

  constructor(private readonly environment: FakeEnvironment) {}

  has(sequence: number): boolean {
    return ((this.segments.get(segmentOf(sequence))?.live ?? 0) & (1 << indexOf(sequence))) !== 0;
  }

  /** The next commit fails, and later ones succeed. */
  failOnce(): void {
    this.commitFault = () => {
      this.commitFault = () => false;
      return true;
    };
  }

  async loadCatalog() {
    this.committing = false;
    return [...this.catalog.values()];
  }

  async *loadMessages() {
    const segments = [...this.segments].map(([id, { live, entries }]) => ({ id, live, entries }));
    yield { segments: segments.sort((a, b) => a.id - b.id), states: [...this.states.values()] };
  }

  async *loadDedupe() {
    yield [...this.dedupe.values()].sort((a, b) => a.sequence - b.sequence);
  }

  async commit(changes: Changes) {
    if (this.committing) throw new TypeError("two commits at once");
    this.committing = true;
    this.commits++;
    const fault = this.commitFault();
    await this.delay();
    if (!fault) this.apply(changes);
    await this.delay();
    this.committing = false;
    if (fault) throw new Error("disk trouble");
  }

  async read(sequences: readonly number[]) {
    this.reads++;
    await this.delay();
    const bodies = sequences.map((sequence) => {
      const segment = this.has(sequence) ? this.segments.get(segmentOf(sequence)) : undefined;
      const record = segment && recordAt(segment.records, indexOf(sequence));
      return record && { record, failure: this.states.get(sequence)?.failure ?? undefined };
    });
    await this.delay();
    if (!this.readFault(sequences)) return bodies;
    this.failedReads++;
    throw new Error("disk trouble");
  }

  async readLog(topicId: number, offset: number, maxBytes: number) {
    await this.delay();
    const later = this.chunks.filter(
      (chunk) => chunk.topicId === topicId && chunk.firstOffset + chunk.count > offset,
    );
    const chunks =
      later[0]?.firstOffset <= offset
        ? later.filter(({ startBytes }) => startBytes - later[0].startBytes <= maxBytes)
        : [];
    await this.delay();
    if (this.readFault([])) throw new Error("disk trouble");
    return chunks;
  }

  snapshot(): Promise<never> {
    return Promise.reject(new Error("a memory store has no file to copy"));
  }

  async close() {}

  private delay(): Promise<void> {
    return new Promise((resolve) => this.environment.after(this.latencyMs(), resolve));
  }

  private apply(changes: Changes): void {
    for (const entry of changes.catalog) {
      if (entry.value === undefined) this.catalog.delete(`${entry.kind}/${entry.name}`);
      else this.catalog.set(`${entry.kind}/${entry.name}`, entry);
    }
    for (const { id, count, entries, records } of changes.segments) {
      if (this.segments.has(id)) throw new TypeError(`segment ${id} is written twice`);
      const copies = { entries: Buffer.from(asBuffer(entries)), records: Buffer.from(asBuffer(records)) };
      this.segments.set(id, { live: allLive(count), ...copies });
    }
    for (const state of changes.states) {
      const failure = state.failure === undefined ? this.states.get(state.sequence)?.failure : state.failure;
      this.states.set(state.sequence, { ...state, failure });
    }
    for (const sequence of changes.removed) {
      this.states.delete(sequence);
      const segment = this.segments.get(segmentOf(sequence));
      if (!segment) continue;
      segment.live &= ~(1 << indexOf(sequence));
      if (segment.live === 0) this.segments.delete(segmentOf(sequence));
    }
    for (const entry of changes.dedupeAdded) this.dedupe.set(`${entry.ownerId}/${entry.sequence}`, entry);
    for (const { ownerId, sequence } of changes.dedupeRemoved) this.dedupe.delete(`${ownerId}/${sequence}`);
    for (const chunk of changes.chunks) {
      if (
        this.chunks.some((other) => other.topicId === chunk.topicId && other.firstOffset >= chunk.firstOffset)
      ) {
        throw new TypeError(`offset ${chunk.firstOffset} is written twice`);
      }
      this.chunks.push(chunk);
    }
    for (const { topicId, before } of changes.trims) {
      this.chunks = this.chunks.filter(
        (chunk) => chunk.topicId !== topicId || chunk.firstOffset + chunk.count > before,
      );
    }
    this.onApplied(changes);
  }
}
