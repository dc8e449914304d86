import assert from "node:assert/strict";
import type { Queue } from "../../../src/broker/queue.js";
import type { Feature, World } from "../world.js";
import { queueOf } from "./queues.js";

/** Whenever the broker is at rest, its counters explain every message and agree with what clients saw. */
export function counters(world: World): Feature {
  const { clock, store } = world.rig;
  /** By queue id, since the last restart. */
  const books = new Map<number, { loaded: number; delivered: number; acked: number; nacked: number }>();
  let checkedAt = 0;
  const book = (id: number) => {
    if (!books.has(id)) books.set(id, { loaded: 0, delivered: 0, acked: 0, nacked: 0 });
    return books.get(id) as NonNullable<ReturnType<typeof books.get>>;
  };

  function check(queue: Queue): void {
    const { fair, counters: own, source, deadLetters } = queue;
    const { loaded, ...seen } = book(queue.id);
    const arrived = source
      ? source.counters.deadLettered - source.counters.redriven
      : own.enqueued + own.redriven;
    const expired = deadLetters && queue.settings.onExpiry === "dead-letter" ? 0 : own.expired;
    const left = own.acked + own.deadLettered + own.dropped + own.purged + expired;
    assert.equal(
      fair.depth,
      loaded + arrived - left,
      `the depth of ${queue.name} does not match its counters`,
    );
    assert.equal(fair.depth, fair.pending + fair.inFlight + queue.delayed);
    const flows = [...fair.flows.values()];
    for (const field of ["depth", "pending", "inFlight"] as const) {
      assert.equal(
        flows.reduce((sum, flow) => sum + flow[field], 0),
        fair[field],
      );
    }
    const { delivered, acked, nacked, lost, released } = own;
    assert.deepEqual({ delivered, acked, nacked }, seen);
    const open = delivered - acked - nacked - lost - released;
    assert(open >= 0 && open <= fair.inFlight, `${open} deliveries are open, and ${fair.inFlight} in flight`);
    world.note("counters balanced");
  }

  return {
    started() {
      books.clear();
      for (const queue of world.broker.queues.all) book(queue.id).loaded = queue.fair.depth;
    },

    delivered({ message: { pair }, delivery }) {
      book(delivery.queue === pair.name ? pair.id : pair.id + 1).delivered++;
    },

    settled({ message: { pair }, delivery }, kind) {
      const entry = book(delivery.queue === pair.name ? pair.id : pair.id + 1);
      if (kind === "ack") entry.acked++;
      if (kind === "nack") entry.nacked++;
    },

    observe() {
      if (store.committing || !clock.settled || !world.broker.core.pacer.running) return;
      if (checkedAt === store.commits) return;
      checkedAt = store.commits;
      for (const pair of world.pairs.values()) {
        const queue = queueOf(world, pair) as Queue;
        check(queue);
        check(queue.deadLetters as Queue);
      }
    },
  };
}
