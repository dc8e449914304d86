import assert from "node:assert/strict";
import { backlog } from "./features/backlog.js";
import { census } from "./features/census.js";
import { consumers } from "./features/consumers.js";
import { counters } from "./features/counters.js";
import { faults } from "./features/faults.js";
import { leftovers } from "./features/leftovers.js";
import { producers } from "./features/producers.js";
import { queues } from "./features/queues.js";
import { shares } from "./features/shares.js";
import { throttles } from "./features/throttles.js";
import { topics } from "./features/topics.js";
import { type Feature, World } from "./world.js";

/** To add a feature, write its file and list it here. */
const FEATURES: ((world: World) => Feature)[] = [
  faults,
  queues,
  producers,
  consumers,
  throttles,
  backlog,
  census,
  counters,
  shares,
  topics,
  leftovers,
];

const ACTIONS = 500;
/** Longer than any stored time can be moved by the jumps of the wall clock. */
const DAY_MS = 24 * 3_600_000;

/** Returns how often each notable thing happened. */
export async function simulate(seed: number): Promise<Map<string, number>> {
  const world = new World(seed);
  const done: string[] = [];
  try {
    world.features.push(...FEATURES.map((feature) => feature(world)));
    await world.restart(0);
    await storm(world, done);
    await windDown(world);
    return world.tally;
  } catch (cause) {
    const context = `at ${world.nowMs} ms, after ${done.slice(-5).join(", ")}`;
    const replay = `replay with FILA_SIM_SEED=${seed} npm run simulate`;
    throw new Error(`seed ${seed} failed ${context}: ${(cause as Error).message}\n${replay}`, { cause });
  }
}

async function storm({ features, random, rig }: World, done: string[]): Promise<void> {
  // Each run stresses some actions and leaves others out, which finds more than an even mix does.
  const menu = features
    .flatMap((feature) => Object.entries(feature.actions ?? {}))
    .flatMap(([name, [weight, act]]) =>
      Array.from({ length: weight * random.pick(weight < 5 ? [0, 1, 2] : [1, 2]) }, () => ({ name, act })),
    );
  const longestGapMs = random.pick([3, 30, 300]);
  for (let left = ACTIONS; left > 0; left--) {
    const { name, act } = random.pick(menu);
    done.push(name);
    await act();
    // Otherwise the next action arrives in the same turn.
    if (random.chance(0.7)) await rig.clock.advance(random.between(0, longestGapMs));
  }
}

async function windDown(world: World): Promise<void> {
  const { clock } = world.rig;
  const calm = async () => {
    for (const feature of world.features) await feature.calm?.();
    await clock.advance(DAY_MS);
  };
  await calm();
  const { wakeUps } = clock;
  await clock.advance(DAY_MS);
  assert.equal(clock.wakeUps, wakeUps, "the broker wakes although it is idle or held back");

  for (const feature of world.features) await feature.lift?.();
  await clock.advance(DAY_MS);
  for (const feature of world.features) feature.drained?.();
  // Nothing may come back.
  await world.restart(0);
  await calm();
  for (const feature of world.features) feature.finished?.();
}
