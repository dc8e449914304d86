import type { Delivery, StreamOptions } from "../../../src/wire/commands.js";
import { streamFields, writeConsume } from "../../../src/wire/fibp11.js";
import { Op } from "../../../src/wire/frame.js";
import { Alarm, now } from "./alarm.js";
import type { Connection, PushReceiver } from "./connection.js";
import { type FilaError, isMisrouted, toFilaError } from "./errors.js";
import { Lease, type LeaseBook } from "./lease.js";
import type { Link, LinkWatcher } from "./link.js";
import { LeasedMessage } from "./message.js";
import type { RequestKind } from "./request.js";
import type { Route } from "./route.js";
import type { Router } from "./router.js";
import { settle } from "./settlement.js";

/** The most that any one option may ask for ahead. */
export const MAX_CREDITS = 1_000_000;

const CONSUME: RequestKind<{ queue: string; credits: number; options: StreamOptions }, void> = {
  op: Op.CONSUME,
  replay: "never",
  batched: false,
  write: (writer, { queue, credits, options }) => writeConsume(writer, queue, credits, options),
  read: () => {},
};

export const CANCEL: RequestKind<number, void> = {
  op: Op.CANCEL,
  replay: "never",
  batched: false,
  write: (writer, stream) => writer.u32(stream),
  read: () => {},
};

/** Where a stream comes from, and the client's record of it. */
export interface Source {
  queue: string;
  router: Router;
  leases: LeaseBook;
  /** What `client.close()` must stop. */
  activities: Set<Activity>;
}

export interface Activity {
  /** Never rejects. Returns a promise only if the link must stay open for the user's code until then. */
  windDown(): Promise<void> | undefined;
}

export interface StreamOwner {
  /** Messages came or the connection changed: take and ask as needed. */
  wake(): void;
  /** No more will come. The owner must still call `cancel`. */
  ended(error: FilaError | undefined): void;
}

/** A queue's deliveries, across reconnections: the credits out, and the messages that nobody has taken yet. */
export class Stream implements PushReceiver, LinkWatcher {
  readonly route: Route;
  /** The connection that the broker knows this stream on, and its id there. */
  private wire: { link: Link; connection: Connection; id: number } | undefined;
  private buffer: (LeasedMessage | undefined)[] = [];
  private readonly openedAt = now();
  private head = 0;
  private credits = 0;
  /** Unspent credits, oldest first. A lease cannot be older than its credit. */
  private grants: { credits: number; at: number }[] = [];
  private arriving = false;
  private readonly staleness = new Alarm(() => this.releaseStale());
  private cancelled: Promise<void> | undefined;
  private finishCancel: (() => void) | undefined;
  private awaitedReplies = 0;

  constructor(
    private readonly source: Source,
    private readonly owner: StreamOwner,
    private readonly options: StreamOptions = streamFields.none,
  ) {
    this.route = source.router.watch(source.queue, this);
  }

  /** Whether the current connection has this stream. */
  get started(): boolean {
    return this.wire !== undefined;
  }

  get buffered(): number {
    return this.buffer.length - this.head;
  }

  /** When the oldest buffered message will be released. */
  get firstStaleAt(): number {
    const message = this.buffer[this.head];
    return message ? LeasedMessage.leaseOf(message).staleAt : Number.POSITIVE_INFINITY;
  }

  /** Messages that are buffered or asked for. */
  get expected(): number {
    return this.buffered + this.credits;
  }

  /** Does nothing without a connection; the owner is woken when there is one. */
  ask(credits: number): void {
    const { queue } = this.source;
    const { link, ready: connection } = this.route;
    if (!connection || this.cancelled) return;
    this.credits += credits;
    this.grants.push({ credits, at: now() });
    if (this.wire) {
      link.outbox.grant(this.wire.id, credits);
      return;
    }
    const wire = { link, connection, id: 0 };
    const reject = (error: FilaError): void => {
      connection.streams.delete(wire.id);
      if (connection.open && this.wire === wire) this.endedByBroker(error);
    };
    this.wire = wire;
    try {
      wire.id = link.outbox.add(CONSUME, { queue, credits, options: this.options }, { resolve() {}, reject });
      connection.streams.set(wire.id, this);
    } catch (error) {
      reject(toFilaError(error));
    }
  }

  /** The next message with enough of its lease left. From here on it counts as started. */
  take(): LeasedMessage | undefined {
    while (this.head < this.buffer.length) {
      const message = this.buffer[this.head] as LeasedMessage;
      this.buffer[this.head++] = undefined;
      const lease = LeasedMessage.leaseOf(message);
      // What is taken as it arrives is as fresh as this network allows: asking again would do no better.
      if (lease.connection.open && now() < (this.arriving ? lease.expiresAt : lease.staleAt)) {
        this.source.leases.add(lease);
        return message;
      }
      this.release(lease);
    }
    return undefined;
  }

  /** Resolves once the broker has back every message that was not taken. Never rejects. */
  cancel(): Promise<void> {
    if (this.cancelled) return this.cancelled;
    this.cancelled = new Promise((resolve) => {
      this.finishCancel = resolve;
    });
    this.source.router.unwatch(this.source.queue, this);
    this.awaitedReplies++;
    this.cancelWire();
    this.releaseStale(Number.POSITIVE_INFINITY);
    this.replied();
    return this.cancelled;
  }

  delivered(deliveries: Delivery[], connection: Connection): void {
    const time = now();
    if (this.head >= this.buffered) {
      this.buffer = this.buffer.slice(this.head);
      this.head = 0;
    }
    let staleAt = Number.POSITIVE_INFINITY;
    for (const delivery of deliveries) {
      // Not the time of arrival: a push can wait long in the network, or behind a busy event loop.
      const leasedAt = connection.localTime(delivery.leasedAtMs, this.spendCredit(), time);
      const lease = this.leaseOf(delivery, leasedAt, connection, this.route.link);
      const { expiresInMs } = delivery.details;
      if (expiresInMs !== undefined) lease.messageExpiresAt = leasedAt + expiresInMs;
      staleAt = Math.min(staleAt, lease.staleAt);
      this.buffer.push(new LeasedMessage(delivery, lease));
    }
    this.arriving = true;
    this.owner.wake();
    this.arriving = false;
    if (this.buffered > 0) this.staleness.ringBy(staleAt);
  }

  endedByBroker(error: FilaError | undefined): void {
    this.forgetWire();
    if (error && isMisrouted(error)) this.route.divert(error, []);
    // A broker that is shutting down is about to close the connection, and the stream resumes on the next.
    else if (error?.code !== "UNAVAILABLE") this.owner.ended(error);
  }

  linkChanged(): void {
    const { route, wire } = this;
    const patient = this.source.router.settings.reconnect && this.options.onceWithinMs === undefined;
    const failure =
      route.link.failure ??
      (!patient && !wire && route.overdue(this.openedAt) ? route.waitedInVain() : undefined);
    if (wire && (!wire.connection.open || wire.link !== route.link)) this.cancelWire();
    this.releaseStale();
    if (failure) this.owner.ended(failure);
    else this.owner.wake();
  }

  private leaseOf(
    { id, token, leaseMs }: Delivery,
    leasedAt: number,
    connection: Connection,
    link: Link,
  ): Lease {
    const { queue, leases } = this.source;
    return new Lease(queue, id, token, leaseMs, leasedAt + leaseMs, connection, link, leases);
  }

  /** Call it before releasing messages, which the stream's spare credits would bring straight back. */
  private cancelWire(): void {
    const { wire } = this;
    this.forgetWire();
    if (!wire?.connection.open) return;
    const { link, connection, id } = wire;
    connection.streams.set(id, {
      delivered: (deliveries) => {
        for (const delivery of deliveries) this.release(this.leaseOf(delivery, 0, connection, link));
      },
      endedByBroker() {},
    });
    const done = (): void => {
      connection.streams.delete(id);
      this.replied();
    };
    this.awaitedReplies++;
    link.outbox.add(CANCEL, id, { resolve: done, reject: done });
  }

  private forgetWire(): void {
    this.wire?.link.outbox.withdrawCredits(this.wire.id);
    this.wire = undefined;
    this.credits = 0;
    this.grants = [];
  }

  /** Returns when the credit was granted. */
  private spendCredit(): number {
    const grant = this.grants[0];
    if (!grant) return 0;
    this.credits--;
    if (--grant.credits === 0) this.grants.shift();
    return grant.at;
  }

  /** The owner is not woken: it asks again when it has a use for more. */
  private releaseStale(time = now()): void {
    const messages = this.buffer.slice(this.head) as LeasedMessage[];
    this.buffer = [];
    this.head = 0;
    this.staleness.clear();
    for (const message of messages) {
      const lease = LeasedMessage.leaseOf(message);
      if (!lease.connection.open) continue;
      if (lease.staleAt <= time) {
        if (this.credits > 0) this.cancelWire();
        this.release(lease);
      } else {
        this.buffer.push(message);
        this.staleness.ringBy(lease.staleAt);
      }
    }
  }

  /** A refusal needs no answer: it means that the lease has ended already. */
  private release(lease: Lease): void {
    this.awaitedReplies++;
    settle("release", lease, this.replied, this.replied);
  }

  private readonly replied = (): void => {
    if (--this.awaitedReplies === 0) this.finishCancel?.();
  };
}
