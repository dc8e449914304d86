import type { CatalogEntry } from "../store/store.js";
import { checkName } from "../wire/checks.js";
import { invalid, queueNotFound, Refusal, topicNotFound } from "../wire/errors.js";
import { catalogEntry, type StoredCatalog } from "./catalog.js";
import { OneAtATime } from "./one-at-a-time.js";

export const DEAD_LETTER_SUFFIX = ".dlq";

type Kind = "queue" | "topic";

/** Queues and topics share one set of names, so that an ACL's pattern means one thing, and one run of ids. */
export class Names {
  private readonly kinds = new Map<string, Kind>();
  private readonly changes = new OneAtATime();
  private nextId: number;

  constructor(catalog: StoredCatalog) {
    this.nextId = catalog.get("counter", "queue") ?? 1;
  }

  get all(): string[] {
    return [...this.kinds.keys()];
  }

  has(name: string): boolean {
    return this.kinds.has(name);
  }

  notFound(kind: Kind, name: string): Refusal {
    const other = this.kinds.get(name);
    return (kind === "queue" ? queueNotFound : topicNotFound)(name, other && `it is a ${other}`);
  }

  /** Every change to a queue, a topic or a subscription takes its turn here. */
  change<T>(run: () => Promise<T>): Promise<T> {
    return this.changes.run(run);
  }

  checkFree(kind: Kind, name: string): void {
    const taken = this.kinds.get(name);
    if (taken === kind) throw new Refusal("ALREADY_EXISTS", `${kind} already exists: ${name}`);
    if (taken) throw invalid(`${name} is the name of a ${taken}, and a ${kind} cannot have it too`);
    checkName(kind, name);
    if (name.endsWith(DEAD_LETTER_SUFFIX)) {
      throw invalid(
        `a name that ends in ${DEAD_LETTER_SUFFIX} is kept for dead letters, which come with their queue`,
      );
    }
  }

  take(kind: Kind, name: string): void {
    this.kinds.set(name, kind);
  }

  release(name: string): void {
    this.kinds.delete(name);
  }

  /** Commit `counterEntry` with whatever uses it. */
  newId(): number {
    return this.nextId++;
  }

  counterEntry(): CatalogEntry {
    return catalogEntry("counter", "queue", this.nextId);
  }
}
