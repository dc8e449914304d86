import type { KeyOverride } from "../scheduler/flow.js";
import type { CatalogEntry } from "../store/store.js";
import type { AclPermission } from "../wire/proto.generated.js";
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

/** The kinds of catalog entry and their JSON values. These are part of the stored format. */
interface Values {
  /** "id-prefix". */
  identity: string;
  /** "segment" and "queue": the first id not yet used. */
  counter: number;
  /** By name. */
  queue: StoredQueue;
  /** By "QUEUE_ID:FAIRNESS_KEY". */
  override: KeyOverride;
  config: string;
  /** By throttle key: when its pause ends, in Unix ms. */
  pause: number;
  /** By key id. */
  "api-key": StoredApiKey;
}

/** No value deletes the entry. */
export function catalogEntry<Kind extends keyof Values>(
  kind: Kind,
  name: string,
  value: Values[Kind] | undefined,
): CatalogEntry {
  return { kind, name, value: value === undefined ? undefined : JSON.stringify(value) };
}

function pathOf({ kind, name }: Omit<CatalogEntry, "value">): string {
  return `${kind}/${name}`;
}

/** The catalog as last committed. */
export class StoredCatalog {
  private readonly entries = new Map<string, CatalogEntry>();
  private readonly doubted = new Map<string, CatalogEntry>();

  constructor(entries: readonly CatalogEntry[]) {
    this.committed(entries);
  }

  /** Entries to write first in the next commit, to undo whatever failed commits may have left. */
  get repairs(): CatalogEntry[] {
    return [...this.doubted.values()];
  }

  all<Kind extends keyof Values>(kind: Kind): [name: string, value: Values[Kind]][] {
    return [...this.entries.values()]
      .filter((entry) => entry.kind === kind)
      .map(({ name, value }) => [name, JSON.parse(value ?? "")]);
  }

  get<Kind extends keyof Values>(kind: Kind, name: string): Values[Kind] | undefined {
    const value = this.entries.get(pathOf({ kind, name }))?.value;
    return value === undefined ? undefined : JSON.parse(value);
  }

  committed(entries: readonly CatalogEntry[]): void {
    for (const entry of entries) {
      this.doubted.delete(pathOf(entry));
      if (entry.value === undefined) this.entries.delete(pathOf(entry));
      else this.entries.set(pathOf(entry), entry);
    }
  }

  /** A failed commit may have been written all the same, and a queue deleted that way would lose its later messages. */
  failed(entries: readonly CatalogEntry[]): void {
    for (const entry of entries) {
      // A counter must never go back.
      if (entry.kind === "counter") continue;
      this.doubted.set(pathOf(entry), this.entries.get(pathOf(entry)) ?? { ...entry, value: undefined });
    }
  }
}
