import { State } from "../scheduler/slots.js";
import { invalid, messageNotFound, Refusal } from "../wire/errors.js";
import type { Core } from "./core.js";
import type { Leases } from "./leases.js";
import type { Messages } from "./messages.js";
import type { Queue } from "./queue.js";
import { REROUTED_PER_COMMIT, type Rerouting } from "./rerouting.js";
import { fullRefusal } from "./waiting-room.js";

/** Each is a few milliseconds of work. */
const SCAN_SLICE = 1 << 16;
const CHANGE_SLICE = 2048;
/** Messages chosen by one scan; it bounds the sort. */
const SWEEP_PAGE = 1 << 17;

export interface Selection {
  queue: Queue;
  key?: string | undefined;
  matches(slot: number): boolean;
}

/**
 * Work on many messages at once: listing, purge, redrive, and clearing a deleted queue. Messages are found by scanning
 * the slots, so that no message pays for an index, and all of it proceeds in slices between which others are served.
 */
export class Backlog {
  private stopped = false;

  constructor(
    private readonly core: Core,
    private readonly messages: Messages,
    private readonly leases: Leases,
    private readonly rerouting: Rerouting,
  ) {}

  /** Long jobs end at their next slice. */
  stop(): void {
    this.stopped = true;
  }

  /** The slot of a message of this queue. */
  locate(queue: Queue, id: string): number {
    const slot = this.core.scheduler.slots.find(this.core.ids.parse(id));
    if (slot === 0 || this.messages.queueOf(slot) !== queue) throw messageNotFound(id, "NOT_FOUND");
    return slot;
  }

  /** The lowest `limit` sequence numbers between `after` and `before`. Check each again before acting on it. */
  async select(selection: Selection, after: number, before: number, limit: number): Promise<Float64Array> {
    const { slots } = this.core.scheduler;
    const found = new Float64Array(Math.min(2 * limit + 1024, 2 * SWEEP_PAGE));
    let count = 0;
    let bound = before;
    for (let slot = 1; slot < slots.end && selection.queue.fair.depth > 0; slot++) {
      if (slot % SCAN_SLICE === 0) await this.pause();
      const sequence = slots.sequence.get(slot);
      if (sequence <= after || sequence >= bound || !this.includes(selection, slot)) continue;
      found[count++] = sequence;
      if (count < found.length) continue;
      count = limit;
      bound = found.sort()[limit - 1];
    }
    return found.subarray(0, count).sort().subarray(0, limit);
  }

  includes({ queue, key, matches }: Selection, slot: number): boolean {
    const { slots } = this.core.scheduler;
    if (slots.state(slot) === State.Free) return false;
    const { flow } = slots.lane(slot);
    return flow.queue === queue.fair && (key === undefined || flow.key === key) && matches(slot);
  }

  /** Leased messages stay. */
  purge(queue: Queue, key: string | undefined): Promise<number> {
    const matches = (slot: number): boolean => this.messages.isWaiting(slot);
    return this.sweep({ queue, key, matches }, Number.POSITIVE_INFINITY, (slots) =>
      this.delete(queue, slots),
    );
  }

  async deleteOne(queue: Queue, id: string): Promise<void> {
    this.core.pacer.begin();
    await this.delete(queue, [this.locateWaiting(queue, id)]);
  }

  /** Oldest first, and only as many as the source's depth limits allow. */
  async redrive(queue: Queue, count: number, id: string, key: string | undefined): Promise<number> {
    const { source } = queue;
    const { slots } = this.core.scheduler;
    if (!source)
      throw invalid(`${queue.name} is not a dead-letter queue; redrive ${queue.deadLetters?.name}`);
    if (id !== "" && key !== undefined) throw invalid("redrive either one id or one key, not both");
    this.core.pacer.begin();
    if (id !== "") {
      const slot = this.locateWaiting(queue, id);
      if (this.messages.unrouted.get(slot)) {
        this.messages.hold(slot);
        const [refusal] = await this.rerouting.reroute(source, [slot]);
        if (refusal) throw refusal;
        return 1;
      }
      const { flow } = slots.lane(slot);
      const full = source.fullFor(flow.key);
      if (full) throw fullRefusal(source, flow.key, full);
      return this.moveBack(source, [slot]);
    }
    const matches = (slot: number): boolean =>
      this.messages.isWaiting(slot) && slots.state(slot) !== State.Delayed;
    return this.sweep({ queue, key, matches }, count || Number.POSITIVE_INFINITY, (slice) =>
      this.redriveSlice(source, slice),
    );
  }

  /** For a deleted queue. Whatever a shutdown leaves of it is cleared at the next start. */
  async clear(queue: Queue): Promise<void> {
    const matches = (slot: number): boolean =>
      this.messages.isWaiting(slot) || this.leases.of(slot)?.settling === false;
    await this.sweep({ queue, matches }, Number.POSITIVE_INFINITY, async (slots) => {
      for (const slot of slots) {
        const lease = this.leases.of(slot);
        if (lease) this.leases.end(lease, undefined);
        else this.messages.hold(slot);
        this.messages.discard(slot);
      }
      // Only paces the work: the journal tries these removals again by itself.
      await this.core.journal.sync().catch(() => {});
      return slots.length;
    });
  }

  private locateWaiting(queue: Queue, id: string): number {
    const slot = this.locate(queue, id);
    if (this.messages.isWaiting(slot)) return slot;
    throw new Refusal(
      "INVALID_ARGUMENT",
      `message ${id} is with a consumer; try again when its lease has ended`,
      true,
    );
  }

  private async sweep(
    selection: Selection,
    most: number,
    act: (slots: number[]) => Promise<number>,
  ): Promise<number> {
    const { slots } = this.core.scheduler;
    // Messages that arrive from now on are not part of the job, so it ends however fast they come.
    const before = this.core.journal.sequenceBound;
    let done = 0;
    for (let after = -1; done < most; ) {
      const page = await this.select(selection, after, before, SWEEP_PAGE);
      for (let at = 0; at < page.length && done < most; ) {
        await this.pause();
        const slice: number[] = [];
        while (at < page.length && slice.length < Math.min(CHANGE_SLICE, most - done)) {
          const slot = slots.find(page[at++]);
          if (this.includes(selection, slot)) slice.push(slot);
        }
        done += await act(slice);
      }
      if (page.length < SWEEP_PAGE) break;
      after = page[page.length - 1];
    }
    return done;
  }

  private async pause(): Promise<void> {
    await this.core.pacer.pause();
    if (this.stopped)
      throw new Refusal("UNAVAILABLE", "the broker is shutting down, and did only part of this", false);
  }

  private delete(queue: Queue, slots: number[]): Promise<number> {
    const { journal, scheduler } = this.core;
    for (const slot of slots) journal.changes.removed.push(scheduler.slots.sequence.get(slot));
    return this.commit(slots, (slot) => {
      queue.counters.purged++;
      this.messages.remove(slot);
    });
  }

  private async redriveSlice(source: Queue, slots: number[]): Promise<number> {
    const { unrouted } = this.messages;
    const waiting = slots.filter((slot) => unrouted.get(slot));
    for (const slot of waiting) this.messages.hold(slot);
    try {
      let moved = await this.moveBack(
        source,
        slots.filter((slot) => !unrouted.get(slot)),
      );
      while (waiting.length > 0) {
        await this.pause();
        const group = waiting.splice(0, REROUTED_PER_COMMIT);
        moved += group.length - (await this.rerouting.reroute(source, group)).length;
      }
      return moved;
    } finally {
      this.core.pacer.begin();
      for (const slot of waiting) this.messages.place(slot);
    }
  }

  private moveBack(source: Queue, candidates: number[]): Promise<number> {
    const keys: string[] = [];
    const slots: number[] = [];
    const revision = this.messages.revisionFor(source, 0, null);
    for (const slot of candidates) {
      const { key } = this.core.scheduler.slots.lane(slot).flow;
      if (source.fullFor(key)) continue;
      source.reserve(key, 1);
      keys.push(key);
      slots.push(slot);
      this.messages.stage(slot, revision);
    }
    this.core.journal.stage(() => {
      for (const key of keys) source.reserve(key, -1);
    });
    return this.commit(slots, (slot) => {
      source.counters.redriven++;
      this.messages.apply(slot, revision);
    });
  }

  /** Holds the messages until their staged change is committed, and puts them back if it fails. */
  private commit(slots: number[], apply: (slot: number) => void): Promise<number> {
    for (const slot of slots) this.messages.hold(slot);
    return new Promise((resolve, reject) => {
      this.core.journal.stage((failure) => {
        for (const slot of slots) {
          if (failure) this.messages.place(slot);
          else apply(slot);
        }
        if (failure) reject(failure);
        else resolve(slots.length);
      });
    });
  }
}
