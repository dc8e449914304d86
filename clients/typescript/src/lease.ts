import { now } from "./alarm.js";
import type { Connection } from "./connection.js";
import type { Link } from "./link.js";

/** How many ended leases a client remembers, at least. */
const REMEMBERED_LEASES = 10_000;
const MAX_RECENT_LEASES = 4096;

/** What the client knows of one delivery's lease. It outlives the message, so it holds no payload. */
export class Lease {
  /** Acks, nacks and releases that have succeeded or are on their way. */
  settlements = 0;
  acked = false;
  /** When its message's TTL runs out. */
  messageExpiresAt = Number.POSITIVE_INFINITY;

  constructor(
    readonly queue: string,
    readonly id: string,
    readonly token: number,
    /** The queue's visibility timeout. */
    readonly lengthMs: number,
    /** An estimate that errs early. */
    public expiresAt: number,
    readonly connection: Connection,
    readonly link: Link,
    readonly book: LeaseBook,
  ) {}

  /** When half of the lease is left: time to renew it, or to give it up. */
  get halfwayAt(): number {
    return this.expiresAt - this.lengthMs / 2;
  }

  /** When its message is no longer worth starting on. */
  get staleAt(): number {
    return Math.min(this.halfwayAt, this.messageExpiresAt);
  }
}

/**
 * The leases that the user has been handed, by message id. An ended one stays for a while: without its token, a
 * late `client.ack(queue, id)` would settle the next holder's lease.
 */
export class LeaseBook {
  private readonly leases = new Map<string, Lease>();
  /** Not yet in the map. Most are acked through their message first, which spares the map's cost. */
  private recent: Lease[] = [];
  private pruneAtSize = 2 * REMEMBERED_LEASES;

  add(lease: Lease): void {
    if (this.recent.push(lease) < MAX_RECENT_LEASES) return;
    this.recent = this.recent.filter(({ acked }) => !acked);
    if (this.recent.length > MAX_RECENT_LEASES / 2) this.indexRecent();
  }

  find(queue: string, id: string): Lease | undefined {
    if (this.recent.length > 0) this.indexRecent();
    const lease = this.leases.get(id);
    return lease?.queue === queue ? lease : undefined;
  }

  /** An acked message has no next holder. */
  acked(lease: Lease): void {
    lease.acked = true;
    if (this.leases.size > 0 && this.leases.get(lease.id) === lease) this.leases.delete(lease.id);
  }

  private indexRecent(): void {
    for (const lease of this.recent) if (!lease.acked) this.leases.set(lease.id, lease);
    this.recent = [];
    if (this.leases.size >= this.pruneAtSize) this.prune();
  }

  private prune(): void {
    const time = now();
    const ended = [...this.leases.values()].filter(
      (lease) => lease.settlements > 0 || !lease.connection.open || lease.expiresAt <= time,
    );
    for (const lease of ended.slice(0, -REMEMBERED_LEASES)) this.leases.delete(lease.id);
    this.pruneAtSize = 2 * Math.max(this.leases.size, REMEMBERED_LEASES);
  }
}
