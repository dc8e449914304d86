import { type LoadedEntry, readEntries } from "../store/segment.js";
import type { MessageState } from "../store/store.js";
import { ENVELOPE_BYTES } from "../wire/limits.js";
import { fingerprint } from "./cipher.js";
import type { Core } from "./core.js";
import type { DedupeOwner } from "./dedupe-window.js";
import type { Messages } from "./messages.js";
import type { Queue } from "./queue.js";

/** This broker's settings cannot serve what is stored, so trying again is no use. */
export class Unfit extends Error {}

/** Rebuilds memory from the store. Whatever was not acked is pending again, or delayed if it is not yet due. */
export async function recover(
  core: Core,
  messages: Messages,
  queues: Map<number, Queue>,
  topics: readonly DedupeOwner[],
): Promise<void> {
  const { store, journal, cipher, scheduler, settings } = core;
  const olderKeys = new Map<number, number>();

  const restore = (entry: LoadedEntry, state: MessageState | undefined): void => {
    const queue = queues.get((state ?? entry).queueId);
    if (!queue) {
      // Its queue was deleted, and the broker stopped before all of it was cleared.
      journal.forget(entry.sequence);
      return;
    }
    if (entry.cipherKeyId !== 0 && entry.cipherKeyId !== cipher.keyId) {
      cipher.require(entry.cipherKeyId, `a message in the queue ${queue.name}`);
      olderKeys.set(entry.cipherKeyId, (olderKeys.get(entry.cipherKeyId) ?? 0) + 1);
    }
    if (entry.size + ENVELOPE_BYTES > settings.maxFrameBytes) {
      const needed = entry.size + ENVELOPE_BYTES;
      throw new Unfit(
        `a message in the queue ${queue.name} needs a max_frame_size of ${needed} or more to be delivered`,
      );
    }
    if (state) {
      entry.dueAtMs = state.dueAtMs;
      entry.expiresAtMs = state.expiresAtMs;
    }
    const slot = messages.add(queue, entry, entry.sequence, entry.size, entry.enqueuedAtMs);
    if (state) {
      messages.attempts.set(slot, state.attempts);
      messages.lost.set(slot, state.lost);
      messages.failed.set(slot, 1);
    }
    queue.fair.setWeight(scheduler.slots.lane(slot).flow, entry.weight);
    messages.place(slot);
  };

  for await (const page of store.loadMessages()) {
    const states = new Map(page.states.map((state) => [state.sequence, state]));
    const visit = (entry: LoadedEntry): void =>
      restore(entry, states.size > 0 ? states.get(entry.sequence) : undefined);
    for (const { id, live, entries } of page.segments) readEntries(id, live, entries, visit);
  }
  const owners = new Map([...queues.values(), ...topics].map((owner) => [owner.id, owner]));
  for await (const page of store.loadDedupe()) {
    for (const entry of page) {
      const owner = owners.get(entry.ownerId);
      if (owner) owner.dedupe.restore(entry);
      else journal.changes.dedupeRemoved.push(entry);
    }
  }
  for (const [keyId, count] of olderKeys) {
    core.log.info(
      { fingerprint: fingerprint(keyId), messages: count },
      "an older encryption key is still needed",
    );
  }
}
