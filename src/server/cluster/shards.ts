import type { Broker } from "../../broker/broker.js";
import type { CatalogValues } from "../../broker/catalog.js";
import { catalogEntry } from "../../broker/catalog.js";
import type { Names } from "../../broker/names.js";
import { OneAtATime } from "../../broker/one-at-a-time.js";
import type { SharedCatalog, SharedKind, Watcher } from "../../broker/shared-catalog.js";
import type { Directory } from "../../store/postgres/directory.js";
import { isOn, PLACE, type Place, parsePlace, placeEntry } from "../../store/postgres/places.js";
import type { CatalogEntry } from "../../store/store.js";
import { invalid, Refusal } from "../../wire/errors.js";
import type { GetClusterResponse } from "../../wire/proto.generated.js";
import { withoutSuffix } from "../access.js";
import { type Cluster, redirectTo, unknownShard } from "./cluster.js";

async function write(directory: Directory, entry: CatalogEntry, when?: string): Promise<void> {
  await directory.write(entry, when).catch((error: Error) => {
    throw new Refusal("STORAGE", `storage error: the shared catalogue: ${error.message}`);
  });
}

/** Why a claim did not win the name, in the words that one shard has for it. */
function taken(kind: Place["kind"], name: string, place: Place | undefined): Refusal {
  if (!place) return new Refusal("STORAGE", `another shard had the name ${name} a moment ago; try again`);
  const where = `(on the shard ${place.shard})`;
  return place.kind === kind
    ? new Refusal("ALREADY_EXISTS", `${kind} already exists: ${name} ${where}`)
    : invalid(`${name} is the name of a ${place.kind} ${where}, and a ${kind} cannot have it too`);
}

/** Config and API keys in the directory, for the broker of one term. */
export class DirectoryCatalog implements SharedCatalog {
  private readonly watchers = new Map<string, Watcher<never>>();

  constructor(private readonly directory: Directory) {
    directory.onChange = ({ kind, name, value }) =>
      this.watchers.get(kind)?.(name, value && JSON.parse(value));
  }

  watch<Kind extends SharedKind>(kind: Kind, watcher: Watcher<Kind>): void {
    this.watchers.set(kind, watcher);
    for (const [name, value] of this.directory.entries(kind)) watcher(name, JSON.parse(value));
  }

  write<Kind extends SharedKind>(
    kind: Kind,
    name: string,
    value: CatalogValues[Kind] | undefined,
  ): Promise<void> {
    // A change of ACL on one shard must not bring back a key that another has just revoked.
    return write(
      this.directory,
      catalogEntry(kind, name, value),
      kind === "api-key" ? "entries.value IS NOT NULL" : undefined,
    );
  }
}

/** Where each name lives. A shard's own store has the last word on its names, and the directory follows it. */
export class Shards implements Cluster {
  private readonly changes = new OneAtATime();
  private readonly names: Names;
  readonly shard: string;

  constructor(
    private readonly directory: Directory,
    private readonly broker: Broker,
    /** Once false, `names` may be out of date. */
    private readonly isLeading: () => boolean,
  ) {
    this.names = broker.core.names;
    this.shard = directory.self.shard;
  }

  status(): GetClusterResponse {
    const { members } = this.directory;
    return {
      shard: this.shard,
      shards: this.shards().map((name) => {
        const leader = this.leaderOf(name);
        const standbys = members
          .filter(({ shard, addr }) => shard === name && addr !== leader?.addr)
          .map(({ addr }) => addr);
        return { name, leader: leader?.addr ?? "", epoch: leader?.epoch ?? 0, standbys: standbys.sort() };
      }),
    };
  }

  otherShardOf(name: string): string | undefined {
    const shard = this.names.has(name) ? undefined : this.placeOf(withoutSuffix(name))?.shard;
    return shard === this.shard ? undefined : shard;
  }

  redirect(shard: string): Refusal {
    return redirectTo(this.leaderOf(shard)?.addr, shard);
  }

  async create(kind: Place["kind"], name: string, shard: string, create: () => Promise<void>): Promise<void> {
    if (shard !== "" && shard !== this.shard) {
      // Its first broker may have started a moment ago.
      if (!this.leaderOf(shard)) await this.directory.refresh().catch(() => {});
      const shards = this.shards();
      throw shards.includes(shard) ? this.redirect(shard) : unknownShard(shard, shards);
    }
    await this.change(name, async () => {
      this.names.checkFree(kind, name);
      await this.claim(kind, name);
      const place = this.placeOf(name);
      if (place?.shard !== this.shard) throw taken(kind, name, place);
      await create();
    });
  }

  remove(name: string, remove: () => Promise<void>): Promise<void> {
    return this.change(name, remove);
  }

  /** Mends what a restore left, or a crash between the shard's commit and the directory's. Resolves with the clashes. */
  reconcile(): Promise<string[]> {
    return this.changes.run(async () => {
      for (const name of [...this.directory.entries(PLACE).keys()]) await this.freeIfUnused(name);
      const own = this.names.all.filter((name) => name === withoutSuffix(name));
      for (const name of own) {
        const kind = this.broker.queues.find(name) ? "queue" : "topic";
        const place = this.placeOf(name);
        const stale = !place || (place.shard === this.shard && place.kind !== kind);
        if (stale && this.isLeading()) await this.claim(kind, name);
      }
      return own.filter((name) => (this.placeOf(name)?.shard ?? this.shard) !== this.shard);
    });
  }

  private change(name: string, run: () => Promise<void>): Promise<void> {
    // If the name cannot be freed now, the next term frees it, and until then only this shard can use it.
    return this.changes.run(() => run().finally(() => this.freeIfUnused(name).catch(() => {})));
  }

  private claim(kind: Place["kind"], name: string): Promise<void> {
    const { directory, shard } = this;
    return write(directory, placeEntry(name, { shard, kind }), `entries.value IS NULL OR ${isOn(shard)}`);
  }

  private async freeIfUnused(name: string): Promise<void> {
    if (this.names.has(name) || this.placeOf(name)?.shard !== this.shard || !this.isLeading()) return;
    await write(this.directory, placeEntry(name, undefined), isOn(this.shard));
  }

  /** A shard lasts while it has a name or a live broker, so that nobody waits for one that was a mistake. */
  private shards(): string[] {
    const places = [...new Set(this.directory.entries(PLACE).values())].map(parsePlace);
    return [...new Set([...places, ...this.directory.members].map(({ shard }) => shard))].sort();
  }

  private placeOf(name: string): Place | undefined {
    const value = this.directory.entries(PLACE).get(name);
    return value === undefined ? undefined : parsePlace(value);
  }

  private leaderOf(shard: string): Directory["self"] | undefined {
    const leaders = this.directory.members.filter((member) => member.shard === shard && member.epoch > 0);
    return leaders.sort((a, b) => b.epoch - a.epoch)[0];
  }
}
