import { randomBytes } from "node:crypto";
import type { Feature, World } from "../world.js";

/** A slow and failing store, late timers, a jumping wall clock, and restarts. */
export function faults(world: World): Feature {
  const { random, rig } = world;
  const { clock, store } = rig;
  const slowestMs = random.pick([0, 2, 20]);
  const latestMs = random.pick([0, 0, 20]);
  let commitsFailUntilMs = 0;
  let readsFailUntilMs = 0;

  store.latencyMs = () => random.between(0, slowestMs);
  clock.lateMs = () => random.between(0, latestMs);
  store.readFault = () => world.nowMs < readsFailUntilMs && random.chance(0.5);
  store.commitFault = () => {
    const fault = world.nowMs < commitsFailUntilMs && random.chance(0.6);
    if (fault) world.note("commit failed");
    return fault;
  };

  const restart = async (how: string) => {
    world.note(how);
    await clock.advance(0);
    if (how === "clean restart") await clock.until(world.broker.close());
    commitsFailUntilMs = 0;
    if (random.chance(0.3)) rig.settings.encryptionKeys = [randomBytes(32), ...rig.settings.encryptionKeys];
    await world.restart(random.pick([1, 50, 5000]));
  };

  return {
    actions: {
      "commits fail": [2, () => (commitsFailUntilMs = world.nowMs + random.pick([5, 50, 1000]))],
      "reads fail": [1, () => (readsFailUntilMs = world.nowMs + random.pick([5, 50, 1000]))],
      "wall clock jumps": [
        1,
        async () => {
          await clock.advance(0);
          clock.wallOffsetMs += random.pick([-3_600_000, -700, 700, 3_600_000]);
          world.wallJumped = true;
        },
      ],
      crash: [1, () => restart("crash")],
      "clean restart": [1, () => random.chance(0.5) && restart("clean restart")],
    },
    calm() {
      commitsFailUntilMs = readsFailUntilMs = 0;
    },
  };
}
