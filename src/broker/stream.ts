import { Chain, Link } from "../scheduler/chain.js";
import type { Delivery, StreamOptions } from "../wire/commands.js";
import type { Refusal } from "../wire/errors.js";
import type { Lease } from "./lease.js";
import type { Timer } from "./pacer.js";
import type { Queue } from "./queue.js";

/** Bounds the payloads that a stream has chosen and not yet written. */
const OUTBOX_BYTES = 1024 * 1024;
const MOST_CREDITS = 2 ** 30 - 1;

/** Whoever holds leases: one connection. */
export class Session {
  readonly leases = new Chain<Lease>();
  readonly streams = new Set<Stream>();
  /** Each is called once, when it closes. */
  readonly closers = new Set<() => void>();
  closed = false;

  constructor(readonly id: number) {}
}

/** Where a stream's deliveries go. */
export interface Sink {
  /** While true, nothing more is chosen for it. Call the broker's `flow` when it clears. */
  readonly congested: boolean;
  /** It is done with the records when `deliver` returns, so they need not be copied for it. */
  readonly copiesRecords?: boolean;
  deliver(deliveries: Delivery[]): void;
  /** The broker ended the stream: normally, or for the reason given. */
  end(refusal: Refusal | undefined): void;
}

export interface StreamRequest extends StreamOptions {
  queue: string;
  credits: number;
  /** Unsettled deliveries, whatever the credits. */
  maxLeases: number;
}

/** One consumer of one queue. */
export class Stream {
  readonly turn = new Link<Stream>(this);
  readonly unsent = new Link<Stream>(this);
  /** Leased, in delivery order, and not yet sent. */
  outbox: Lease[] = [];
  /** Taken from the outbox, and waiting for their bodies. */
  loading: Lease[] | undefined = undefined;
  unsentBytes = 0;
  leases = 0;
  suspects = 0;
  open = true;
  /** For a stream that pulls once. */
  timeout: Timer | undefined = undefined;
  ending = false;
  private credits = 0;
  private window: boolean;
  private readonly maxLeases: number;
  private takesSuspects = false;

  constructor(
    readonly queue: Queue,
    readonly session: Session,
    readonly sink: Sink,
    request: StreamRequest,
  ) {
    this.window = request.window === true;
    this.maxLeases = request.maxLeases;
    this.credits = Math.min(request.credits, MOST_CREDITS);
  }

  /** From now on the client does its own counting. */
  grant(credits: number): void {
    this.window = false;
    this.credits = Math.min(this.credits + credits, MOST_CREDITS);
  }

  take(lease: Lease): void {
    this.credits--;
    this.leases++;
    if (lease.suspect) this.suspects++;
    this.unsentBytes += lease.bytes;
    this.outbox.push(lease);
    this.queue.ready.push(this.turn);
    this.update();
  }

  leaseEnded(lease: Lease): void {
    if (this.window || !lease.sent) this.credits++;
    this.leases--;
    if (lease.suspect) this.suspects--;
    this.update();
  }

  /** Tells the queue whether this stream has room now. */
  update(): void {
    const { queue } = this;
    const room =
      this.open &&
      this.credits > 0 &&
      this.leases < this.maxLeases &&
      this.unsentBytes < OUTBOX_BYTES &&
      !this.sink.congested;
    const takesSuspects = room && this.suspects === 0;
    queue.readyForSuspects += Number(takesSuspects) - Number(this.takesSuspects);
    this.takesSuspects = takesSuspects;
    if (room) {
      queue.ready.include(this.turn);
      queue.fair.wake();
    } else this.turn.leave();
  }
}
