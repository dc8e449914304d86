import type { HookHost } from "../hooks/hook.js";
import { type KeyOverride, NO_OVERRIDE } from "../scheduler/flow.js";
import type { CatalogEntry } from "../store/store.js";
import { checkKey, checkRange } from "../wire/checks.js";
import { invalid } from "../wire/errors.js";
import { MAX_WEIGHT } from "../wire/limits.js";
import type { QueueConfig } from "../wire/proto.generated.js";
import { catalogEntry, type StoredCatalog, type StoredQueue, splitName } from "./catalog.js";
import type { Core } from "./core.js";
import { DEAD_LETTER_SUFFIX } from "./names.js";
import { type Courier, Queue } from "./queue.js";
import { QueueHooks } from "./queue-hooks.js";
import { applyUpdate, type ChosenSettings, MAX_COUNT, resolveSettings } from "./queue-settings.js";

function overrideEntry(queue: Queue, key: string, override: KeyOverride | undefined): CatalogEntry {
  return catalogEntry("override", `${queue.id}:${key}`, override);
}

/** The queues by name, and the operator's changes to them. Memory changes only after the commit. */
export class Queues {
  private readonly byName = new Map<string, Queue>();

  constructor(
    private readonly core: Core,
    private readonly courier: Courier,
    private readonly host: HookHost,
    catalog: StoredCatalog,
  ) {
    for (const [name, stored] of catalog.all("queue"))
      this.add(name, stored, this.compile(name, stored.settings, "stored"));
    for (const queue of this.all) this.pair(queue);
    const byId = this.byId();
    for (const [name, override] of catalog.all("override")) {
      const [id, key] = splitName(name);
      byId.get(id)?.fair.setOverride(key, override);
    }
  }

  get all(): Queue[] {
    return [...this.byName.values()];
  }

  byId(): Map<number, Queue> {
    return new Map(this.all.map((queue) => [queue.id, queue]));
  }

  find(name: string): Queue | undefined {
    return this.byName.get(name);
  }

  get(name: string): Queue {
    const queue = this.byName.get(name);
    if (!queue) throw this.core.names.notFound("queue", name);
    return queue;
  }

  create(name: string, config: Partial<QueueConfig>): Promise<void> {
    return this.core.names.change(() => {
      this.core.names.checkFree("queue", name);
      const settings = applyUpdate({}, config, false);
      const { cipher, journal, names } = this.core;
      if (settings.encrypt) cipher.require(cipher.keyId, "an encrypted queue");
      const cipherKeyId = settings.encrypt ? cipher.keyId : undefined;
      const pair = [
        { name, settings },
        { name: name + DEAD_LETTER_SUFFIX, settings: settings.encrypt ? { encrypt: true } : {} },
      ].map((queue) => ({
        name: queue.name,
        hooks: this.compile(queue.name, queue.settings, "new"),
        stored: { id: names.newId(), settings: queue.settings, paused: false, cipherKeyId },
      }));
      const entries = pair.map((queue) => catalogEntry("queue", queue.name, queue.stored));
      return journal.write([...entries, names.counterEntry()], () => {
        for (const queue of pair) this.add(queue.name, queue.stored, queue.hooks);
        this.pair(this.get(name));
      });
    });
  }

  update(name: string, config: Partial<QueueConfig>): Promise<Queue> {
    return this.core.names.change(async () => {
      const queue = this.get(name);
      const settings = applyUpdate(queue.stored.settings, config, queue.source !== undefined);
      if (settings.encrypt !== queue.stored.settings.encrypt) {
        throw invalid("encrypt is fixed when a queue is created; create another queue");
      }
      if (settings.ordered !== queue.stored.settings.ordered && queue.fair.depth > 0) {
        throw invalid(
          `ordered can change only while the queue is empty, and ${name} has ${queue.fair.depth} messages`,
        );
      }
      for (const [key, { maxInFlight }] of settings.ordered ? queue.fair.overrides : []) {
        if (maxInFlight > 1)
          throw invalid(`${name} cannot be ordered while its key ${key} has a max_in_flight above 1`);
      }
      const hooks = this.compile(name, settings, queue.hooks);
      // A key is ordered or not from its first message on. Messages staged from here share this commit's fate.
      const { fair } = queue;
      fair.policy = { ...fair.policy, ordered: settings.ordered === true };
      this.core.journal.stage((failure) => {
        if (failure) fair.policy = { ...fair.policy, ordered: queue.settings.ordered };
      });
      await this.save(queue, { ...queue.stored, settings }, hooks);
      return queue;
    });
  }

  pause(name: string, paused: boolean): Promise<void> {
    return this.core.names.change(() => {
      const queue = this.get(name);
      return this.save(queue, { ...queue.stored, paused }, queue.hooks);
    });
  }

  /** An undefined field keeps its value. */
  setKey(name: string, key: string, change: Partial<KeyOverride>): Promise<void> {
    return this.core.names.change(() => {
      const queue = this.get(name);
      checkKey("fairness key", key);
      checkRange("weight", change.weight, 0, MAX_WEIGHT);
      checkRange("max_in_flight", change.maxInFlight, 0, MAX_COUNT);
      checkRange("max_depth", change.maxDepth, 0, MAX_COUNT);
      if (queue.settings.ordered && (change.maxInFlight ?? 0) > 1) {
        throw invalid(`${name} is ordered, so a key's max_in_flight cannot be above 1`);
      }
      if (queue.source && change.maxDepth) throw invalid("a dead-letter queue has no depth limit; set a TTL");
      const old = queue.fair.overrides.get(key) ?? NO_OVERRIDE;
      const {
        weight = old.weight,
        maxInFlight = old.maxInFlight,
        maxDepth = old.maxDepth,
        paused = old.paused,
      } = change;
      const override =
        weight || maxInFlight || maxDepth || paused ? { weight, maxInFlight, maxDepth, paused } : undefined;
      return this.core.journal.write([overrideEntry(queue, key, override)], () => {
        queue.fair.setOverride(key, override);
        queue.waitingRoom.roomFreed(key);
      });
    });
  }

  /** Takes the queue and its dead letters out of the catalog. `retire` is to clear what they still hold. */
  delete(name: string, retire: (queue: Queue) => void): Promise<void> {
    return this.core.names.change(() => {
      const named = this.get(name);
      if (!named.deadLetters)
        throw invalid(`${name} is deleted with ${named.source?.name}; to empty it, purge it`);
      const pair = [named, named.deadLetters];
      const entries = pair.flatMap((queue) => [
        catalogEntry("queue", queue.name, undefined),
        ...Array.from(queue.fair.overrides.keys(), (key) => overrideEntry(queue, key, undefined)),
      ]);
      return this.core.journal.write(entries, () => {
        for (const queue of pair) {
          this.byName.delete(queue.name);
          this.core.names.release(queue.name);
          queue.deleted = true;
        }
        pair.forEach(retire);
      });
    });
  }

  /** At start-up: checks that each encrypted queue's last key is here, and returns what moves it to the current one. */
  rotateKeys(): CatalogEntry[] {
    const { cipher } = this.core;
    return this.all.flatMap((queue) => {
      const { cipherKeyId } = queue.stored;
      if (cipherKeyId === undefined || cipherKeyId === cipher.keyId) return [];
      cipher.require(cipherKeyId, `the queue ${queue.name}`);
      queue.stored = { ...queue.stored, cipherKeyId: cipher.keyId };
      return [catalogEntry("queue", queue.name, queue.stored)];
    });
  }

  private save(queue: Queue, stored: StoredQueue, hooks: QueueHooks): Promise<void> {
    return this.core.journal.write([catalogEntry("queue", queue.name, stored)], () =>
      queue.update(stored, hooks),
    );
  }

  private compile(name: string, chosen: ChosenSettings, previous: QueueHooks | "new" | "stored"): QueueHooks {
    return new QueueHooks(
      this.core,
      this.host,
      name,
      resolveSettings(chosen, this.core.settings.quantum),
      previous,
    );
  }

  private add(name: string, stored: StoredQueue, hooks: QueueHooks): void {
    this.core.names.take("queue", name);
    this.byName.set(name, new Queue(this.core, this.courier, name, stored, hooks));
  }

  private pair(queue: Queue): void {
    queue.deadLetters = this.byName.get(queue.name + DEAD_LETTER_SUFFIX);
    if (queue.deadLetters) queue.deadLetters.source = queue;
  }
}
