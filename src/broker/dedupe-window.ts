import { Chain, Link } from "../scheduler/chain.js";
import type { DedupeEntry } from "../store/store.js";
import { overLimit, type Refusal } from "../wire/errors.js";
import type { Core } from "./core.js";
import type { Pacer, Timer } from "./pacer.js";

const EXPIRIES_PER_STEP = 64;
/** Expired keys are only a matter of space, so they are cleared together and not with a commit each. */
const CLEARING_LAG_MS = 1000;

export interface DedupeOwner {
  readonly id: number;
  readonly name: string;
  readonly deleted: boolean;
  readonly dedupeWindowMs: number;
  readonly dedupe: DedupeWindow;
}

class Seen {
  readonly link = new Link<Seen>(this);

  constructor(
    readonly key: string,
    readonly sequence: number,
    readonly atMs: number,
  ) {}
}

/** The dedupe keys that one queue or topic has seen lately. They outlive their messages. */
export class DedupeWindow {
  private readonly seen = new Map<string, Seen>();
  private readonly oldestFirst = new Chain<Seen>();
  private readonly pacer: Pacer;
  private readonly timer: Timer;

  constructor(
    private readonly core: Core,
    private readonly owner: DedupeOwner,
  ) {
    this.pacer = core.pacer;
    this.timer = core.pacer.timer((nowMs) => this.expireSome(nowMs));
  }

  get size(): number {
    return this.seen.size;
  }

  /** The sequence number or offset of the first message with this key. */
  find(key: string): number | undefined {
    const seen = this.seen.get(key);
    return seen && !this.expired(seen, this.pacer.nowMs) ? seen.sequence : undefined;
  }

  /** Why one more key cannot be added, when `more` are about to be besides. */
  refusal(more = 0): Refusal | undefined {
    const { maxDedupeKeys } = this.core.settings;
    if (this.size + more < maxDedupeKeys) return undefined;
    const what = `the number of dedupe keys in the window of ${this.owner.name}`;
    return overLimit(what, this.size + more + 1, maxDedupeKeys, "max_dedupe_keys");
  }

  /** Stages the key with its message. */
  add(key: string, sequence: number): void {
    const entry = { sequence, ownerId: this.owner.id, key, createdAtMs: this.pacer.wallMs };
    const seen = this.restore(entry);
    this.core.journal.changes.dedupeAdded.push(entry);
    this.core.journal.stage((failure) => {
      if (failure) this.drop(seen);
    });
  }

  /** For a message that turned out not to be kept. */
  forget(key: string): void {
    const seen = this.seen.get(key);
    if (seen) this.erase(seen);
  }

  restore({ key, sequence, createdAtMs }: DedupeEntry): Seen {
    const earlier = this.seen.get(key);
    if (earlier) this.erase(earlier);
    const seen = new Seen(key, sequence, Math.min(this.pacer.nowMs, this.pacer.toMonotonic(createdAtMs)));
    this.seen.set(key, seen);
    this.oldestFirst.push(seen.link);
    this.planExpiry();
    return seen;
  }

  planExpiry(): void {
    const oldest = this.oldestFirst.first;
    if (!oldest) return;
    this.timer.setNoLaterThan(
      this.owner.deleted ? 0 : oldest.atMs + this.owner.dedupeWindowMs + CLEARING_LAG_MS,
    );
  }

  private expired(seen: Seen, nowMs: number): boolean {
    return this.owner.deleted || nowMs >= seen.atMs + this.owner.dedupeWindowMs;
  }

  private expireSome(nowMs: number): void {
    for (let left = EXPIRIES_PER_STEP; left > 0; left--) {
      const oldest = this.oldestFirst.first;
      if (!oldest || !this.expired(oldest, nowMs)) {
        this.planExpiry();
        return;
      }
      this.erase(oldest);
    }
    this.timer.set(nowMs);
  }

  private erase(seen: Seen): void {
    this.drop(seen);
    this.core.journal.changes.dedupeRemoved.push({ ownerId: this.owner.id, sequence: seen.sequence });
  }

  private drop(seen: Seen): void {
    seen.link.leave();
    if (this.seen.get(seen.key) === seen) this.seen.delete(seen.key);
  }
}
