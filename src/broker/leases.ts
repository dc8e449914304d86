import { Registry } from "../scheduler/registry.js";
import { State } from "../scheduler/slots.js";
import type { SettleItem } from "../wire/commands.js";
import { messageNotFound, type Refusal } from "../wire/errors.js";
import type { Core } from "./core.js";
import { Lease } from "./lease.js";
import type { Messages } from "./messages.js";
import type { Session, Stream } from "./stream.js";

const REMEMBERED_HOLDERS = 32;

/** The live leases, and the ways in which one ends. */
export class Leases {
  private readonly live = new Registry<Lease>();
  private lastToken: number;

  constructor(
    private readonly core: Core,
    private readonly messages: Messages,
  ) {
    // A token from before a restart must not match a new lease. The random start does not depend on the clock.
    this.lastToken = Math.floor(core.environment.random() * 2 ** 52);
  }

  of(slot: number): Lease | undefined {
    const { slots } = this.core.scheduler;
    return slots.state(slot) === State.Leased ? this.live.get(slots.next.get(slot)) : undefined;
  }

  grant(stream: Stream, slot: number, charge: number, suspect: boolean, nowMs: number): Lease {
    const lease = new Lease(
      this,
      stream,
      slot,
      this.messages.size.get(slot),
      ++this.lastToken,
      nowMs,
      charge,
      suspect,
    );
    this.core.scheduler.slots.next.set(slot, this.live.add(lease));
    stream.session.leases.push(lease.link);
    this.core.scheduler.deadlines.set(lease.deadline, nowMs + stream.queue.settings.visibilityTimeoutMs);
    this.messages.expiries.stop(slot);
    return lease;
  }

  /** The lease that this session may settle with this item. */
  find(session: Session, { queue, id, token }: SettleItem): Lease | Refusal {
    const slot = this.core.scheduler.slots.find(this.core.ids.parse(id));
    const lease = this.of(slot);
    if (!lease?.sent || lease.settling || lease.stream.queue.name !== queue || lease.stream.queue.deleted) {
      return messageNotFound(id, "NOT_LEASED");
    }
    const stale =
      token === 0
        ? lease.stream.session !== session && this.messages.formerHolders.get(slot)?.includes(session.id)
        : token !== lease.token;
    return stale ? messageNotFound(id, "NOT_LEASED", "its lease has passed to another delivery") : lease;
  }

  beginSettling(lease: Lease): void {
    lease.settling = true;
    lease.deadline.leave();
  }

  /** The commit failed, so the lease goes on as it was and the client may try again. */
  abortSettling(lease: Lease): void {
    lease.settling = false;
    if (lease.stream.session.closed) this.lose(lease);
    else this.core.scheduler.deadlines.set(lease.deadline, lease.deadline.rank);
  }

  /** Leaves the message held. `workedUntilMs` is undefined when no work was done on it. */
  end(lease: Lease, workedUntilMs: number | undefined): void {
    const { stream, slot, startedAtMs } = lease;
    lease.ended = true;
    lease.deadline.leave();
    lease.link.leave();
    this.live.delete(this.core.scheduler.slots.next.get(slot));
    stream.queue.fair.finish(
      slot,
      lease.charge,
      startedAtMs,
      workedUntilMs === undefined ? undefined : workedUntilMs - startedAtMs,
    );
    stream.leaseEnded(lease);
  }

  /** For a message that will be delivered again. */
  endForRetry(lease: Lease, workedUntilMs: number | undefined): void {
    const { session } = lease.stream;
    const { formerHolders } = this.messages;
    const holders = formerHolders.get(lease.slot) ?? [];
    if (lease.sent && !session.closed && !holders.includes(session.id)) {
      formerHolders.set(lease.slot, [...holders.slice(1 - REMEMBERED_HOLDERS), session.id]);
    }
    this.end(lease, workedUntilMs);
  }

  /** Pending again, at no cost. */
  release(lease: Lease): void {
    if (lease.sent) lease.stream.queue.counters.released++;
    this.endForRetry(lease, undefined);
    this.messages.place(lease.slot);
  }

  /** Pending again at once, with one more attempt. Nobody waits for that count to be stored. */
  lose(lease: Lease): void {
    const { queue } = lease.stream;
    if (!lease.sent || queue.deleted) {
      this.release(lease);
      return;
    }
    queue.counters.lost++;
    this.endForRetry(lease, this.core.pacer.nowMs);
    const revision = this.messages.revisionOf(lease.slot);
    revision.attempts++;
    revision.lost++;
    this.messages.stage(lease.slot, revision);
    this.messages.apply(lease.slot, revision);
  }
}
