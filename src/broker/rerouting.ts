import { queueNotFound, Refusal } from "../wire/errors.js";
import { messageFields } from "../wire/fibp11.js";
import type { Bodies, Body } from "./bodies.js";
import type { Core } from "./core.js";
import type { Intake } from "./intake.js";
import type { Messages } from "./messages.js";
import type { Queue } from "./queue.js";
import { fullRefusal } from "./waiting-room.js";

/** Each runs a hook, and has its body in memory. */
export const REROUTED_PER_COMMIT = 16;

/**
 * Redrives dead letters that never passed their queue's hook: refused records of a topic, and messages enqueued straight
 * to the dead letters. They have no throttle keys yet, so each is enqueued afresh, in the commit that removes it.
 */
export class Rerouting {
  constructor(
    private readonly core: Core,
    private readonly messages: Messages,
    private readonly bodies: Bodies,
    private readonly intake: Intake,
  ) {}

  /** The messages are held. Resolves with a refusal for each that stays a dead letter. */
  async reroute(source: Queue, slots: readonly number[]): Promise<Refusal[]> {
    const { journal, pacer, scheduler } = this.core;
    const bodies = await this.bodies.load(slots, {});
    pacer.begin();
    const admission = this.intake.admission();
    const refusals = bodies.map((body: Body | Refusal) => {
      if (body instanceof Refusal) return body;
      const draft = source.deleted
        ? queueNotFound(source.name)
        : this.intake.draftFor(source, body.record, messageFields.none);
      if (draft instanceof Refusal) return draft;
      const full = source.fullFor(draft.fairnessKey);
      if (full) return fullRefusal(source, draft.fairnessKey, full);
      // A redrive is asked for, so it is never a duplicate.
      admission.add({ ...draft, dedupeKey: undefined }, "redriven");
      return undefined;
    });
    for (const [i, slot] of slots.entries())
      if (!refusals[i]) journal.changes.removed.push(scheduler.slots.sequence.get(slot));
    journal.stage((failure) => {
      for (const [i, slot] of slots.entries()) {
        if (failure || refusals[i]) this.messages.place(slot);
        else this.messages.remove(slot);
      }
    });
    const failure = await admission.commit();
    if (failure) throw failure;
    return refusals.filter((refusal) => refusal !== undefined);
  }
}
