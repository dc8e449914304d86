import { randomUUID } from "node:crypto";
import type { EnqueueItem, EnqueueResult, MessageOptions } from "../wire/commands.js";
import { Refusal } from "../wire/errors.js";
import { Admission } from "./admission.js";
import type { Core } from "./core.js";
import { type Draft, draftMessage } from "./draft.js";
import type { Messages } from "./messages.js";
import type { Queue } from "./queue.js";
import type { Queues } from "./queues.js";
import { fullRefusal, outcomesOf, Waiting } from "./waiting-room.js";

/** The way in: hook, dedupe, depth limits, commit. */
export class Intake {
  constructor(
    private readonly core: Core,
    private readonly queues: Queues,
    private readonly messages: Messages,
  ) {}

  enqueue(items: readonly EnqueueItem[]): Promise<EnqueueResult[]> {
    return this.start(items).then(outcomesOf);
  }

  /** Resolves once the messages that need not wait for room are committed. */
  start(items: readonly EnqueueItem[]): Promise<(EnqueueResult | Waiting)[]> {
    this.core.pacer.begin();
    const admission = this.admission();
    const results = items.map((item) => {
      const draft = this.draft(item);
      if (draft instanceof Refusal) return draft;
      return this.mustWait(draft) ? this.wait(draft) : this.admit(draft, admission);
    });
    return admission
      .commit()
      .then((failure) =>
        failure
          ? results.map((result) =>
              result instanceof Refusal || result instanceof Waiting ? result : failure,
            )
          : results,
      );
  }

  admission(): Admission {
    return new Admission(this.core, this.messages);
  }

  /** Runs the checks and the hook, and changes nothing but counters. */
  draft({ queue: name, record, options }: EnqueueItem): Draft | Refusal {
    const queue = this.queues.find(name);
    return queue ? this.draftFor(queue, record, options) : this.core.names.notFound("queue", name);
  }

  draftFor(queue: Queue, record: Buffer, options: MessageOptions): Draft | Refusal {
    try {
      return draftMessage(this.core, queue, record, options);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      queue.counters.refused++;
      return error;
    }
  }

  private mustWait({ queue, fairnessKey, dedupeKey }: Draft): boolean {
    if (queue.settings.overflow !== "wait") return false;
    if (dedupeKey !== undefined && queue.dedupe.find(dedupeKey) !== undefined) return false;
    return queue.fullFor(fairnessKey) !== undefined || queue.waitingRoom.hasAhead(fairnessKey);
  }

  private admit(draft: Draft, admission: Admission): EnqueueResult {
    const { queue, fairnessKey } = draft;
    const { overflow } = queue.settings;
    const duplicate = admission.duplicateOf(draft);
    if (duplicate) return duplicate;
    const full = queue.fullFor(fairnessKey);
    const drops = overflow === "drop-oldest" || overflow === "drop-newest";
    const refused = full && !(drops && (full === "key" || hogs(queue, fairnessKey)));
    const refusal = refused
      ? fullRefusal(queue, fairnessKey, full)
      : draft.dedupeKey !== undefined && queue.dedupe.refusal();
    if (refusal) {
      queue.counters.refused++;
      return refusal;
    }
    if (!full || overflow === "drop-oldest") return admission.add(draft, full ? "displacing" : "enqueued");
    this.core.journal.stage((failure) => {
      if (failure) return;
      queue.counters.enqueued++;
      queue.counters.dropped++;
    });
    return { id: randomUUID(), dropped: true };
  }

  private wait(draft: Draft): Waiting {
    const { pacer } = this.core;
    // A view would keep its whole frame in memory.
    draft.record = Buffer.from(draft.record);
    // The wall clock may jump during the wait.
    const dueAtMs = pacer.toMonotonic(draft.dueAtMs);
    const expiresAtMs = pacer.toMonotonic(draft.expiresAtMs);
    const outcome = new Promise<EnqueueResult>((resolve) => {
      draft.queue.waitingRoom.wait(draft.fairnessKey, draft.queue.settings.overflowWaitMs, (refusal) => {
        draft.dueAtMs = pacer.toWall(dueAtMs);
        draft.expiresAtMs = pacer.toWall(expiresAtMs);
        const admission = this.admission();
        // Its twin may have got in meanwhile, and taken the only room.
        const result = refusal ? admission.duplicateOf(draft) : this.admit(draft, admission);
        if (result) return resolve(admission.commit().then((failure) => failure ?? result));
        draft.queue.counters.refused++;
        resolve(refusal as Refusal);
      });
    });
    return new Waiting(draft.record.length, outcome);
  }
}

/** In a full queue, only a key with at least an even share of it loses messages. */
function hogs({ fair, settings }: Queue, key: string): boolean {
  return (fair.flows.get(key)?.depth ?? 0) * fair.flows.size >= settings.maxDepth;
}
