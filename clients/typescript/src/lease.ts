import { now } from "./alarm.js";
import type { Connection } from "./connection.js";
import type { Link } from "./link.js";

/** How many ended leases a client remembers, at least. */
const REMEMBERED_LEASES = 10_000;

/** What the client knows of one delivery's lease. It outlives the message, so it holds no payload. */
export class Lease {
  /** Acks, nacks and releases that have succeeded or are on their way. */
  settlements = 0;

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
}

/**
 * The leases that the user has been handed, by message id. An ended one stays for a while: without its token, a
 * late `client.ack(queue, id)` would settle the next holder's lease.
 */
export class LeaseBook {
  private readonly leases = new Map<string, Lease>();
  private pruneAtSize = 2 * REMEMBERED_LEASES;

  add(lease: Lease): void {
    this.leases.set(lease.id, lease);
    if (this.leases.size >= this.pruneAtSize) this.prune();
  }

  find(queue: string, id: string): Lease | undefined {
    const lease = this.leases.get(id);
    return lease?.queue === queue ? lease : undefined;
  }

  /** An acked message has no next holder. */
  acked(lease: Lease): void {
    this.leases.delete(lease.id);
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
