import { clip } from "../wire/checks.js";
import type { Enqueued } from "../wire/commands.js";
import type { Refusal } from "../wire/errors.js";
import { MAX_ERROR_BYTES } from "../wire/limits.js";
import type { Core } from "./core.js";
import type { Draft } from "./draft.js";
import type { Messages } from "./messages.js";
import type { Queue } from "./queue.js";

/** `displacing`: into a full key or queue, under drop-oldest. `refused`: straight into the dead letters. */
type Way = "enqueued" | "displacing" | "redriven" | "refused";

/** A staged message. It keeps no hold on the frame that it came in. */
interface Arrival {
  slot: number;
  weight: number;
  dedupeKey: string | undefined;
  way: Way;
  result: Enqueued;
}

/** New messages on their way into one commit. Whoever adds one has checked that there is room. */
export class Admission {
  private readonly arrivals: Arrival[] = [];

  constructor(
    private readonly core: Core,
    private readonly messages: Messages,
  ) {}

  /** The first message's result, if the draft repeats its dedupe key. */
  duplicateOf({ queue, dedupeKey }: Draft): Enqueued | undefined {
    const first = dedupeKey === undefined ? undefined : queue.dedupe.find(dedupeKey);
    if (first === undefined) return undefined;
    queue.counters.deduplicated++;
    return { id: this.core.ids.format(first), duplicate: true };
  }

  add(draft: Draft, way: Way = "enqueued"): Enqueued {
    const { journal, cipher, ids, pacer } = this.core;
    const record = draft.cipherKeyId === 0 ? draft.record : cipher.seal(draft.record);
    const sequence = journal.append(draft, record, draft.record.length);
    const slot = this.messages.add(draft.queue, draft, sequence, draft.record.length, pacer.wallMs);
    if (draft.dedupeKey !== undefined) draft.queue.dedupe.add(draft.dedupeKey, sequence);
    const result = { id: ids.format(sequence) };
    this.arrivals.push({ slot, weight: draft.weight, dedupeKey: draft.dedupeKey, way, result });
    return result;
  }

  /** The draft is for a dead-letter queue. */
  addDeadLetter(draft: Draft, error: string): void {
    this.add(draft, "refused");
    const { slot } = this.arrivals[this.arrivals.length - 1];
    const failure = { error: clip(error, MAX_ERROR_BYTES), atMs: this.core.pacer.wallMs };
    this.messages.stage(slot, { ...this.messages.revisionOf(slot), failure });
    this.messages.failed.set(slot, 1);
  }

  /** Call it even with no arrivals: a duplicate's answer has to wait for its original's commit. */
  commit(): Promise<Refusal | undefined> {
    return new Promise((resolve) => {
      this.core.journal.stage((failure) => {
        for (const arrival of this.arrivals) {
          if (failure) this.messages.remove(arrival.slot);
          else this.arrive(arrival);
        }
        resolve(failure);
      });
    });
  }

  private arrive({ slot, weight, dedupeKey, way, result }: Arrival): void {
    const { flow } = this.core.scheduler.slots.lane(slot);
    const queue = flow.queue.outlet as Queue;
    const { counters } = way === "refused" ? (queue.source as Queue) : queue;
    if (way === "redriven") counters.redriven++;
    else counters.enqueued++;
    if (way === "refused") counters.deadLettered++;
    flow.queue.setWeight(flow, weight);
    // The old message goes only now that the new one is safe, and only if acks have not made room meanwhile.
    if (way === "displacing" && queue.fullFor(flow.key, -1, -1)) {
      const oldest = this.messages.oldestPending(flow);
      counters.dropped++;
      if (oldest === 0) {
        result.dropped = true;
        if (dedupeKey !== undefined) queue.dedupe.forget(dedupeKey);
        this.messages.discard(slot);
        return;
      }
      this.messages.hold(oldest);
      this.messages.discard(oldest);
    }
    this.messages.place(slot);
  }
}
