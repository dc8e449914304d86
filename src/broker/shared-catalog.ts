import { type CatalogValues, catalogEntry, type StoredCatalog } from "./catalog.js";
import type { Journal } from "./journal.js";

export const SHARED_KINDS = ["config", "api-key"] as const;
export type SharedKind = (typeof SHARED_KINDS)[number];

export type Watcher<Kind extends SharedKind> = (name: string, value: CatalogValues[Kind] | undefined) => void;

/** The entries that hold for every shard, and that another broker may therefore change. */
export interface SharedCatalog {
  /** The watcher hears at once of every entry of the kind, and then of each change. A kind has one watcher. */
  watch<Kind extends SharedKind>(kind: Kind, watcher: Watcher<Kind>): void;
  /** Resolves once it is stored and the watcher has heard. No value deletes the entry. */
  write<Kind extends SharedKind>(
    kind: Kind,
    name: string,
    value: CatalogValues[Kind] | undefined,
  ): Promise<void>;
}

/** For a broker that is alone: the entries are in its own store. */
export class OwnCatalog implements SharedCatalog {
  private readonly watchers = new Map<SharedKind, Watcher<never>>();

  constructor(
    private readonly journal: Journal,
    private readonly stored: StoredCatalog,
  ) {}

  watch<Kind extends SharedKind>(kind: Kind, watcher: Watcher<Kind>): void {
    this.watchers.set(kind, watcher);
    for (const [name, value] of this.stored.all(kind)) watcher(name, value);
  }

  write<Kind extends SharedKind>(
    kind: Kind,
    name: string,
    value: CatalogValues[Kind] | undefined,
  ): Promise<void> {
    return this.journal.write([catalogEntry(kind, name, value)], () =>
      this.watchers.get(kind)?.(name, value as never),
    );
  }
}
