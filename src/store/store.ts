/** Messages that arrived together, packed into one row: see segment.ts. */
export interface Segment {
  id: number;
  count: number;
  entries: Uint8Array;
  records: Uint8Array;
}

/** What has happened to a message since its enqueue. It overrides the segment's entry. Times are Unix ms, or 0. */
export interface MessageState {
  sequence: number;
  queueId: number;
  attempts: number;
  lost: number;
  dueAtMs: number;
  expiresAtMs: number;
}

export interface Failure {
  error: string;
  atMs: number;
}

export interface StateChange extends MessageState {
  /** Undefined keeps the stored failure, and null clears it. */
  failure: Failure | null | undefined;
}

/** Queues, config, API keys and the like: small named JSON values, all kept in memory by their owners. */
export interface CatalogEntry {
  kind: string;
  name: string;
  /** Undefined deletes the entry. */
  value: string | undefined;
}

export interface DedupeId {
  /** A queue's or a topic's id. */
  ownerId: number;
  /** The message's sequence number, or the record's offset. */
  sequence: number;
}

export interface DedupeEntry extends DedupeId {
  key: string;
  createdAtMs: number;
}

/** Consecutive records of a topic, one after another as they came off the wire, or all of that encrypted. */
export interface Chunk {
  topicId: number;
  firstOffset: number;
  count: number;
  /** Unix ms. Never below that of the chunk before. */
  atMs: number;
  /** The size of all records before it, trimmed ones included. */
  startBytes: number;
  /** 0 for plaintext. */
  cipherKeyId: number;
  records: Uint8Array;
}

/** Applied in the order of these fields, all or nothing. Removing what is not there does nothing. */
export interface Changes {
  catalog: CatalogEntry[];
  segments: Segment[];
  states: StateChange[];
  removed: number[];
  dedupeAdded: DedupeEntry[];
  dedupeRemoved: DedupeId[];
  chunks: Chunk[];
  /** Each deletes the topic's chunks that lie wholly before the offset. */
  trims: { topicId: number; before: number }[];
}

export function noChanges(): Changes {
  return {
    catalog: [],
    segments: [],
    states: [],
    removed: [],
    dedupeAdded: [],
    dedupeRemoved: [],
    chunks: [],
    trims: [],
  };
}

export function countChanges(changes: Changes): number {
  return Object.values(changes).reduce((sum: number, list: unknown[]) => sum + list.length, 0);
}

export interface StoredSegment {
  id: number;
  /** Bit i is set while message i has not been removed. */
  live: number;
  entries: Uint8Array;
}

/** Pages come in sequence order, each with the states of its segments' messages. */
export interface StoredPage {
  segments: StoredSegment[];
  states: MessageState[];
}

export interface StoredBody {
  record: Uint8Array;
  failure: Failure | undefined;
}

/** A consistent copy of the store, as one file. */
export interface Snapshot {
  readonly totalBytes: number;
  read(offset: number, length: number): Promise<Uint8Array>;
  close(): Promise<void>;
}

export interface Store {
  /** False for good once another broker may have taken the store over. Nothing is delivered from then on. */
  readonly current: boolean;
  loadCatalog(): Promise<CatalogEntry[]>;
  /** Everything that scheduling needs, and no payloads. */
  loadMessages(): AsyncIterable<StoredPage>;
  /** Each owner's in sequence order. */
  loadDedupe(): AsyncIterable<DedupeEntry[]>;
  /**
   * Resolves once the changes are synced. The broker has at most one commit in progress. Rejected changes are never
   * seen by a later read or commit of this store, though a restart may find them; a store that cannot tell whether
   * they were written must fail for good.
   */
  commit(changes: Changes): Promise<void>;
  /** One result for each sequence number; undefined, or a stale body, for a removed message. */
  read(sequences: readonly number[]): Promise<(StoredBody | undefined)[]>;
  /** From the chunk that holds the offset, until `maxBytes` is passed. None if that chunk is gone. */
  readLog(topicId: number, offset: number, maxBytes: number): Promise<Chunk[]>;
  snapshot(): Promise<Snapshot>;
  close(): Promise<void>;
}
