import { Chain } from "../scheduler/chain.js";
import { checkRange } from "../wire/checks.js";
import type { Delivery, DeliveryDetails } from "../wire/commands.js";
import { Refusal } from "../wire/errors.js";
import { deliveryFields } from "../wire/fibp11.js";
import type { Bodies, Body } from "./bodies.js";
import type { Core } from "./core.js";
import type { Lease } from "./lease.js";
import type { Leases } from "./leases.js";
import type { Messages } from "./messages.js";
import type { Courier, Queue } from "./queue.js";
import { MAX_LEASE_MS } from "./queue-settings.js";
import { QuietLog } from "./quiet-log.js";
import { type Session, type Sink, Stream, type StreamRequest } from "./stream.js";

/** A message lost this often may be what kills its consumers, so a stream holds only one such at a time. */
const SUSPECT_AFTER_LOSSES = 2;
/** Bounds the payloads that all streams together have chosen and not yet written. */
const UNSENT_BYTES = 16 * 1024 * 1024;
/** A consumer works on one load while the disk reads the next. A pull has only one. */
const LEASES_PER_LOAD = 250;

/** Runs the streams: leases what the scheduler chooses, fetches the bodies, and sends them in the order chosen. */
export class Dispatcher implements Courier {
  private readonly unsent = new Chain<Stream>();
  private unsentBytes = 0;
  private readonly heldBack = new Set<Queue>();
  private readonly trouble: QuietLog;

  constructor(
    private readonly core: Core,
    private readonly messages: Messages,
    private readonly leases: Leases,
    private readonly bodies: Bodies,
  ) {
    this.trouble = new QuietLog(core.log, "error");
  }

  open(queue: Queue, session: Session, request: StreamRequest, sink: Sink): Stream {
    const { pacer } = this.core;
    checkRange("wait_ms", request.onceWithinMs, 0, MAX_LEASE_MS);
    const stream = new Stream(queue, session, sink, request);
    queue.streams.add(stream);
    session.streams.add(stream);
    stream.update();
    if (request.onceWithinMs !== undefined) {
      stream.timeout = pacer.timer(() => {
        stream.ending = true;
        this.unsent.include(stream.unsent);
      });
      stream.timeout.set(pacer.nowMs + request.onceWithinMs);
    }
    return stream;
  }

  /** What the stream has been sent stays leased to its session. The rest goes back at no cost. */
  close(stream: Stream): void {
    if (!stream.open) return;
    stream.open = false;
    stream.update();
    stream.timeout?.cancel();
    stream.unsent.leave();
    this.written(stream, stream.unsentBytes);
    stream.queue.streams.delete(stream);
    stream.session.streams.delete(stream);
    for (const lease of [...(stream.loading ?? []), ...stream.outbox.splice(0)]) {
      if (!lease.ended) this.leases.release(lease);
    }
  }

  /** Closes the stream and tells its consumer. */
  end(stream: Stream, refusal: Refusal | undefined): void {
    if (!stream.open) return;
    this.close(stream);
    stream.sink.end(refusal);
  }

  hasRoom(queue: Queue): boolean {
    if (this.unsentBytes < UNSENT_BYTES) return true;
    this.heldBack.add(queue);
    return false;
  }

  isSuspect(slot: number): boolean {
    return this.messages.lost.get(slot) >= SUSPECT_AFTER_LOSSES;
  }

  deliver(queue: Queue, slot: number, charge: number, nowMs: number): void {
    const suspect = this.isSuspect(slot);
    let turn = queue.ready.head;
    while (suspect && turn && turn.owner.suspects > 0) turn = turn.after;
    const stream = turn?.owner as Stream;
    const lease = this.leases.grant(stream, slot, charge, suspect, nowMs);
    this.unsentBytes += lease.bytes;
    stream.take(lease);
    this.unsent.include(stream.unsent);
  }

  /** One batch for each stream that has something. */
  push(): void {
    const undecided: Stream[] = [];
    for (let stream = this.unsent.shift(); stream; stream = this.unsent.shift()) {
      if (stream.loading) continue;
      if (stream.outbox.length > 0) this.load(stream);
      // A pull that finds nothing must not be answered before the scheduler has looked.
      else if (stream.ending && stream.queue.fair.due.chain) undecided.push(stream);
      else if (stream.ending) this.end(stream, undefined);
    }
    for (const stream of undecided) this.unsent.include(stream.unsent);
  }

  private load(stream: Stream): void {
    const taken = stream.outbox.splice(0, stream.timeout ? stream.outbox.length : LEASES_PER_LOAD);
    const bytes = taken.reduce((sum, lease) => sum + lease.bytes, 0);
    const leases = taken.filter((lease) => !lease.ended);
    const slots = leases.map((lease) => lease.slot);
    const bodies = this.bodies.load(slots, {
      withFailures: true,
      readAhead: true,
      borrow: stream.sink.copiesRecords,
    });
    if (bodies instanceof Promise) {
      stream.loading = leases;
      void bodies.then((loaded) => this.send(stream, leases, loaded, bytes));
    } else this.send(stream, leases, bodies, bytes);
  }

  private send(stream: Stream, leases: Lease[], bodies: (Body | Refusal)[], bytes: number): void {
    if (!this.core.store.current) return;
    const deliveries: Delivery[] = [];
    leases.forEach((lease, i) => {
      const body = bodies[i];
      if (lease.ended) return;
      if (body instanceof Refusal) this.skip(lease, body);
      else deliveries.push(this.describe(lease, body));
    });
    stream.loading = undefined;
    if (stream.open) this.written(stream, bytes);
    stream.queue.counters.delivered += deliveries.length;
    if (deliveries.length > 0) stream.sink.deliver(deliveries);
    stream.update();
    if (stream.timeout && deliveries.length > 0) this.end(stream, undefined);
    else if (stream.open && (stream.ending || stream.outbox.length > 0)) this.unsent.include(stream.unsent);
  }

  private written(stream: Stream, bytes: number): void {
    stream.unsentBytes -= bytes;
    this.unsentBytes -= bytes;
    if (this.heldBack.size === 0 || this.unsentBytes >= UNSENT_BYTES) return;
    for (const queue of this.heldBack) queue.fair.wake();
    this.heldBack.clear();
  }

  /** A body that cannot be read is nobody's failed attempt. */
  private skip(lease: Lease, refusal: Refusal): void {
    const { ids, scheduler, pacer } = this.core;
    const id = ids.format(scheduler.slots.sequence.get(lease.slot));
    const details = { queue: lease.stream.queue.name, id, error: refusal.message };
    this.trouble.report(pacer.nowMs, details, "a message cannot be read; it will be tried again");
    this.leases.end(lease, undefined);
    this.messages.postpone(lease.slot);
  }

  private describe(lease: Lease, { record, failure }: Body): Delivery {
    const { ids, pacer, scheduler } = this.core;
    const { slot } = lease;
    const { flow, throttleKeys, priority } = scheduler.slots.lane(slot);
    const extraCost = scheduler.slots.extraCost.get(slot);
    const expiresAtMs = this.messages.expiries.atMs.get(slot);
    const details: DeliveryDetails =
      throttleKeys.length === 0 && !failure && priority === 0 && extraCost === 0 && expiresAtMs === 0
        ? deliveryFields.none
        : {
            throttleKeys,
            lastError: failure?.error,
            priority: priority || undefined,
            cost: extraCost ? extraCost + 1 : undefined,
            expiresInMs: expiresAtMs ? Math.max(0, Math.ceil(expiresAtMs - lease.startedAtMs)) : undefined,
          };
    lease.sent = true;
    lease.stream.queue.activity.record(flow, this.messages.waitMs(slot));
    return {
      id: ids.format(scheduler.slots.sequence.get(slot)),
      fairnessKey: flow.key,
      attempts: this.messages.attempts.get(slot),
      token: lease.token,
      weight: flow.weight,
      enqueuedAtMs: this.messages.enqueuedAtMs.get(slot),
      leasedAtMs: pacer.toWall(lease.startedAtMs),
      leaseMs: Math.round(lease.deadline.rank - lease.startedAtMs),
      details,
      record,
    };
  }
}
