import type { Transaction, TransactionResult } from "../wire/commands.js";
import { invalid, overLimit, Refusal } from "../wire/errors.js";
import { MAX_TRANSACTION_ITEMS } from "../wire/limits.js";
import type { Core } from "./core.js";
import type { Draft } from "./draft.js";
import type { Intake } from "./intake.js";
import type { Lease } from "./lease.js";
import type { Leases } from "./leases.js";
import type { Queue } from "./queue.js";
import type { Settlement } from "./settlement.js";
import type { Session } from "./stream.js";
import type { Publishing } from "./topics/publishing.js";
import { fullRefusal } from "./waiting-room.js";

/** How a transaction would change one queue. */
class Tally {
  depth = 0;
  readonly keyDepths = new Map<string, number>();
  readonly dedupeKeys = new Set<string>();

  add(key: string, change: number): void {
    this.depth += change;
    this.keyDepths.set(key, (this.keyDepths.get(key) ?? 0) + change);
  }
}

/** Acks, enqueues and publishes that happen together or not at all: everything is checked first, then staged for one commit. */
export class Transactions {
  constructor(
    private readonly core: Core,
    private readonly leases: Leases,
    private readonly settlement: Settlement,
    private readonly intake: Intake,
    private readonly publishing: Publishing,
  ) {}

  async commit(session: Session, { acks, enqueues, publishes }: Transaction): Promise<TransactionResult> {
    const items = Math.max(acks.length, enqueues.length, publishes.length);
    if (items > MAX_TRANSACTION_ITEMS)
      throw overLimit(
        "the number of acks, enqueues or publishes in a transaction",
        items,
        MAX_TRANSACTION_ITEMS,
      );
    this.core.pacer.begin();
    const leases = acks.map((item) => orThrow(this.leases.find(session, item)));
    if (new Set(leases).size < leases.length) throw invalid("the transaction acks one message twice");
    const drafts = enqueues.map((item) => orThrow(this.intake.draft(item)));
    this.checkRoom(leases, drafts);
    this.publishing.checkAll(publishes);

    for (const lease of leases) this.leases.beginSettling(lease);
    const admission = this.intake.admission();
    const enqueued = drafts.map((draft) => admission.duplicateOf(draft) ?? admission.add(draft));
    // All share one commit, so the last one's outcome is that of all.
    void this.settlement.ack(leases);
    void admission.commit();
    return { enqueued, published: orThrow(await this.publishing.publishChecked(publishes)) };
  }

  /** Whatever the overflow policy, a full queue refuses: a drop or a wait would not be all or nothing. */
  private checkRoom(leases: readonly Lease[], drafts: readonly Draft[]): void {
    const tallies = new Map<Queue, Tally>();
    const tallyOf = (queue: Queue): Tally =>
      tallies.get(queue) ?? (tallies.set(queue, new Tally()).get(queue) as Tally);
    for (const { stream, slot } of leases)
      tallyOf(stream.queue).add(this.core.scheduler.slots.lane(slot).flow.key, -1);
    for (const draft of drafts) {
      const { queue, fairnessKey, dedupeKey } = draft;
      const tally = tallyOf(queue);
      if (
        dedupeKey !== undefined &&
        (tally.dedupeKeys.has(dedupeKey) || queue.dedupe.find(dedupeKey) !== undefined)
      )
        continue;
      const full = queue.fullFor(fairnessKey, tally.keyDepths.get(fairnessKey), tally.depth);
      const refusal = full
        ? fullRefusal(queue, fairnessKey, full)
        : dedupeKey !== undefined && queue.dedupe.refusal(tally.dedupeKeys.size);
      if (refusal) {
        queue.counters.refused++;
        throw refusal;
      }
      tally.add(fairnessKey, 1);
      if (dedupeKey !== undefined) tally.dedupeKeys.add(dedupeKey);
    }
  }
}

function orThrow<T>(value: T | Refusal): T {
  if (value instanceof Refusal) throw value;
  return value;
}
