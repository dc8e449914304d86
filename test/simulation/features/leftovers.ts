import assert from "node:assert/strict";
import type { Feature, World } from "../world.js";

/** Once everything is consumed, memory and the store hold nothing, and the broker sleeps for good. */
export function leftovers(world: World): Feature {
  function checkMemory(): void {
    const { core, queues, messages } = world.broker;
    const { slots, throttles, deadlines } = core.scheduler;
    const left = {
      slots: slots.count,
      lanes: Reflect.get(slots, "lanes").size,
      flows: queues.all.reduce((sum, { fair }) => sum + fair.flows.size, 0),
      dedupeKeys: queues.all.reduce((sum, { dedupe }) => sum + dedupe.size, 0),
      buckets: throttles.buckets.size,
      claims: Reflect.get(throttles.routes, "claimants").size,
      holders: messages.formerHolders.size,
      alarms: Number(deadlines.nextAtMs !== Number.POSITIVE_INFINITY),
      tasks: world.rig.clock.waitingTasks,
    };
    assert.deepEqual(
      Object.entries(left).filter(([, count]) => count !== 0),
      [],
      `left over: ${JSON.stringify(left)}`,
    );
  }

  return {
    drained: checkMemory,

    finished() {
      const { segments, dedupe, catalog } = world.rig.store;
      checkMemory();
      assert.equal(segments.size + dedupe.size, 0, "the store keeps messages or dedupe keys");
      assert(![...catalog.values()].some(({ kind }) => kind === "pause"), "the store keeps a pause");
      for (const { payload, status } of world.messages.values()) assert.notEqual(status, "sent", payload);
    },
  };
}
