import assert from "node:assert/strict";
import { type FakeConsumer, ROUTING_HOOK } from "../../support/fake-broker.js";
import type { Feature, World } from "../world.js";

const QUEUE = "shares";

/** Keys that stay backlogged in a queue of their own get their weights' worth in every window, amid all the rest. */
export function shares(world: World): Feature {
  const { random, rig } = world;
  const quantum = random.pick([1, 1, 4]);
  const highestCost = random.pick([1, 1, 6]);
  const weights = [1, random.between(1, 5), random.between(1, 5)];
  let consumer: FakeConsumer | undefined;
  /** Cost delivered over weight, for each key, after each delivery of the present stretch. */
  let history: number[][] = [];
  let unread = 0;

  /** An empty key earns nothing. */
  const backlogged = () => weights.every((_, key) => rig.queue(QUEUE).fair.flows.get(String(key))?.pending);

  function served(key: number, cost: number): void {
    // A message that could not be read, or whose failed ack was written, was paid for and not delivered.
    const unreadNow = rig.store.failedReads + rig.queue(QUEUE).counters.purged;
    if (unread !== unreadNow) history = [];
    unread = unreadNow;
    if (!backlogged()) return;
    const now = weights.map((weight, i) => (history.at(-1)?.[i] ?? 0) + (i === key ? cost / weight : 0));
    history.push(now);
    // The first few may have been chosen before the stretch began.
    for (const before of history.slice(4)) {
      for (let other = 0; other < weights.length; other++) {
        const lead = now[key] - before[key] - (now[other] - before[other]);
        // Two rounds, as a key can change its place in the round.
        const bound = 2 * quantum + highestCost / weights[key] + highestCost / weights[other];
        assert(
          lead <= bound + 1e-9,
          `key ${key} is ${lead} ahead of key ${other}, over the bound of ${bound}`,
        );
        world.note("shares compared");
      }
    }
  }

  function topUp(): void {
    const { flows } = rig.queue(QUEUE).fair;
    const messages = weights.flatMap((weight, key) =>
      Array.from({ length: (flows.get(String(key))?.depth ?? 0) < 8 ? 8 : 0 }, () => ({
        key: String(key),
        weight,
        cost: random.between(1, highestCost),
      })),
    );
    void world.ask(rig.offer(messages, QUEUE));
  }

  function take(): void {
    topUp();
    world.broker.flow((consumer as FakeConsumer).stream, random.between(1, 4));
  }

  return {
    actions: { "take shares": [8, take] },

    async started() {
      if (!consumer)
        await rig.clock.until(world.broker.queues.create(QUEUE, { onEnqueueScript: ROUTING_HOOK, quantum }));
      history = [];
      const own = rig.open(0, QUEUE, { window: false, maxLeases: 4 });
      own.onMessage = (message) =>
        world.arrive(() => {
          served(Number(message.fairnessKey), message.details.cost ?? 1);
          void own.send("ack", message);
        });
      consumer = own;
    },

    observe() {
      if (!backlogged()) history = [];
    },

    calm() {
      world.broker.flow((consumer as FakeConsumer).stream, 1_000_000);
    },
  };
}
