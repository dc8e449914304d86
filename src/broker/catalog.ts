import type { KeyOverride } from "../scheduler/flow.js";
import type { CatalogEntry } from "../store/store.js";
import type { AclPermission, Header } from "../wire/proto.generated.js";
import type { ChosenSettings } from "./queue-settings.js";

export interface StoredQueue {
  /** Never used again, so a deleted queue's leftover messages cannot surface in a new one of its name. */
  id: number;
  settings: ChosenSettings;
  paused: boolean;
  /** The encryption key that this queue last used. */
  cipherKeyId?: number;
}

export interface StoredApiKey {
  name: string;
  /** SHA-256 of the key, in hex. */
  hash: string;
  createdAtMs: number;
  expiresAtMs: number;
  isSuperadmin: boolean;
  permissions: AclPermission[];
}

export interface StoredTopic {
  id: number;
  /** 0 is no limit, here and in bytes. */
  retainMs: number;
  retainBytes: number;
  dedupeWindowMs: number;
  /** The keys that its records are encrypted with, oldest first. Empty for plaintext. */
  keys: { keyId: number; fromOffset: number }[];
}

/** Where a log ends: the next offset, the size of all records ever published, and the time of the last. */
export interface LogHead {
  next: number;
  bytes: number;
  atMs: number;
}

/** Where a log begins. Chunks before `cleared` have been deleted, and those before `first` soon will be. */
export interface LogTail {
  first: number;
  firstBytes: number;
  cleared: number;
}

/** The kinds of catalog entry and their JSON values. These are part of the stored format. */
export interface CatalogValues {
  /** "id-prefix". */
  identity: string;
  /** "segment", and "queue" for queues and topics: the first id not yet used. */
  counter: number;
  /** By name. */
  queue: StoredQueue;
  /** By "QUEUE_ID:FAIRNESS_KEY". */
  override: KeyOverride;
  config: string;
  /** By throttle key: when its pause ends, in Unix ms. */
  pause: number;
  /** By name. */
  topic: StoredTopic;
  /** These two by topic id. */
  "log-head": LogHead;
  "log-tail": LogTail;
  /** By "TOPIC_ID:QUEUE_ID". */
  subscription: { cursor: number; filters: Header[] };
  /** By "TOPIC_ID:NAME": the offset to read next. */
  group: number;
  /** By key id. */
  "api-key": StoredApiKey;
}

/** No value deletes the entry. */
export function catalogEntry<Kind extends keyof CatalogValues>(
  kind: Kind,
  name: string,
  value: CatalogValues[Kind] | undefined,
): CatalogEntry {
  return { kind, name, value: value === undefined ? undefined : JSON.stringify(value) };
}

/** Of an entry named "ID:REST". */
export function splitName(name: string): [id: number, rest: string] {
  const colon = name.indexOf(":");
  return [Number(name.slice(0, colon)), name.slice(colon + 1)];
}

/** The catalog as it was at start-up. */
export class StoredCatalog {
  constructor(private readonly entries: readonly CatalogEntry[]) {}

  all<Kind extends keyof CatalogValues>(kind: Kind): [name: string, value: CatalogValues[Kind]][] {
    return this.entries
      .filter((entry) => entry.kind === kind)
      .map(({ name, value }) => [name, JSON.parse(value ?? "")]);
  }

  get<Kind extends keyof CatalogValues>(kind: Kind, name: string): CatalogValues[Kind] | undefined {
    return this.all(kind).find((entry) => entry[0] === name)?.[1];
  }
}
