import { randomUUID } from "node:crypto";
import type { Enqueued, EnqueueItem, EnqueueResult } from "../wire/commands.js";
import { overLimit, Refusal } from "../wire/errors.js";
import type { Core } from "./core.js";
import { type Draft, draftMessage } from "./draft.js";
import type { Messages } from "./messages.js";
import type { Queue } from "./queue.js";
import type { Queues } from "./queues.js";
import { fullRefusal } from "./waiting-room.js";

/** A staged message. It keeps no hold on the frame that it came in. */
interface Arrival {
  slot: number;
  weight: number;
  /** It came into a full key or queue under drop-oldest. */
  displaces: boolean;
  result: Enqueued;
}

/** The way in: hook, dedupe, depth limits, commit. */
export class Intake {
  constructor(
    private readonly core: Core,
    private readonly queues: Queues,
    private readonly messages: Messages,
  ) {}

  enqueue(items: readonly EnqueueItem[]): Promise<EnqueueResult[]> {
    this.core.pacer.begin();
    const arrivals: Arrival[] = [];
    let waits = false;
    const results = items.map((item): EnqueueResult | Promise<EnqueueResult> => {
      const draft = this.draft(item);
      if (draft instanceof Refusal) return draft;
      const result = this.admit(draft, arrivals, false);
      waits ||= result instanceof Promise;
      return result;
    });
    const committed = this.commit(arrivals).then((failure) =>
      failure
        ? results.map((result) => (result instanceof Refusal || result instanceof Promise ? result : failure))
        : results,
    );
    return waits ? committed.then((all) => Promise.all(all)) : (committed as Promise<EnqueueResult[]>);
  }

  /** Runs the checks and the hook, and changes nothing but counters. */
  draft({ queue: name, record, options }: EnqueueItem): Draft | Refusal {
    let queue: Queue | undefined;
    try {
      queue = this.queues.get(name);
      return draftMessage(this.core, queue, record, options);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (queue) queue.counters.refused++;
      return error;
    }
  }

  /** Stages all of the drafts, whose room the caller has checked. Resolves with their results, or the failure. */
  async enqueueChecked(drafts: readonly Draft[]): Promise<Enqueued[] | Refusal> {
    const arrivals: Arrival[] = [];
    const results = drafts.map((draft) => this.duplicateOf(draft) ?? this.stage(draft, arrivals, false));
    return (await this.commit(arrivals)) ?? results;
  }

  /** `more` keys are about to be added besides this one. */
  dedupeRefusal({ queue, dedupeKey }: Draft, more = 0): Refusal | undefined {
    const { maxDedupeKeys } = this.core.settings;
    if (dedupeKey === undefined || queue.dedupe.size + more < maxDedupeKeys) return undefined;
    const what = `the number of dedupe keys in the window of ${queue.name}`;
    return overLimit(what, queue.dedupe.size + more + 1, maxDedupeKeys, "max_dedupe_keys");
  }

  private admit(draft: Draft, arrivals: Arrival[], waited: boolean): EnqueueResult | Promise<EnqueueResult> {
    const { queue, fairnessKey } = draft;
    const { overflow } = queue.settings;
    const duplicate = this.duplicateOf(draft);
    if (duplicate) return duplicate;
    const full = queue.fullFor(fairnessKey);
    if (overflow === "wait" && !waited && (full || queue.waitingRoom.hasAhead(fairnessKey)))
      return this.wait(draft);

    const drops = overflow === "drop-oldest" || overflow === "drop-newest";
    const refused = full && !(drops && (full === "key" || hogs(queue, fairnessKey)));
    const refusal = refused ? fullRefusal(queue, fairnessKey, full) : this.dedupeRefusal(draft);
    if (refusal) {
      queue.counters.refused++;
      return refusal;
    }
    if (!full || overflow === "drop-oldest") return this.stage(draft, arrivals, full !== undefined);
    this.core.journal.stage((failure) => {
      if (failure) return;
      queue.counters.enqueued++;
      queue.counters.dropped++;
    });
    return { id: randomUUID(), dropped: true };
  }

  private wait(draft: Draft): Promise<EnqueueResult> {
    const { pacer } = this.core;
    // The wall clock may jump during the wait.
    const dueAtMs = pacer.toMonotonic(draft.dueAtMs);
    const expiresAtMs = pacer.toMonotonic(draft.expiresAtMs);
    return new Promise((resolve) => {
      draft.queue.waitingRoom.wait(draft.fairnessKey, (refusal) => {
        if (refusal) {
          draft.queue.counters.refused++;
          return resolve(refusal);
        }
        draft.dueAtMs = pacer.toWall(dueAtMs);
        draft.expiresAtMs = pacer.toWall(expiresAtMs);
        const arrivals: Arrival[] = [];
        const result = this.admit(draft, arrivals, true);
        resolve(this.commit(arrivals).then((failure) => failure ?? result));
      });
    });
  }

  private duplicateOf({ queue, dedupeKey }: Draft): Enqueued | undefined {
    const first = dedupeKey === undefined ? undefined : queue.dedupe.find(dedupeKey);
    if (first === undefined) return undefined;
    queue.counters.deduplicated++;
    return { id: this.core.ids.format(first), duplicate: true };
  }

  private stage(draft: Draft, arrivals: Arrival[], displaces: boolean): Enqueued {
    const { journal, cipher, ids, pacer } = this.core;
    const record = draft.cipherKeyId === 0 ? draft.record : cipher.seal(draft.record);
    const sequence = journal.append(draft, record, draft.record.length);
    const slot = this.messages.add(draft.queue, draft, sequence, draft.record.length, pacer.wallMs);
    if (draft.dedupeKey !== undefined) draft.queue.dedupe.add(draft.dedupeKey, sequence);
    const result = { id: ids.format(sequence) };
    arrivals.push({ slot, weight: draft.weight, displaces, result });
    return result;
  }

  /** Also with no arrivals: a duplicate's answer has to wait for its original's commit. */
  private commit(arrivals: readonly Arrival[]): Promise<Refusal | undefined> {
    return new Promise((resolve) => {
      this.core.journal.stage((failure) => {
        for (const arrival of arrivals) {
          if (failure) this.messages.remove(arrival.slot);
          else this.arrive(arrival);
        }
        resolve(failure);
      });
    });
  }

  private arrive({ slot, weight, displaces, result }: Arrival): void {
    const { flow } = this.core.scheduler.slots.lane(slot);
    const queue = flow.queue.outlet as Queue;
    queue.counters.enqueued++;
    flow.queue.setWeight(flow, weight);
    // The old message goes only now that the new one is safe, and only if acks have not made room meanwhile.
    if (displaces && queue.fullFor(flow.key, -1, -1)) {
      const oldest = this.messages.oldestPending(flow);
      queue.counters.dropped++;
      if (oldest === 0) {
        result.dropped = true;
        this.messages.discard(slot);
        return;
      }
      this.messages.hold(oldest);
      this.messages.discard(oldest);
    }
    this.messages.place(slot);
  }
}

/** In a full queue, only a key with at least an even share of it loses messages. */
function hogs({ fair, settings }: Queue, key: string): boolean {
  return (fair.flows.get(key)?.depth ?? 0) * fair.flows.size >= settings.maxDepth;
}
