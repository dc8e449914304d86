import { expect, test } from "vitest";
import { simulate } from "./simulation.js";

const { FILA_SIM_SEED, FILA_SIM_SEEDS } = process.env;
const QUICK_SEEDS = 60;

/** FILA_SIM_SEED alone is that one run; with FILA_SIM_SEEDS it is the first of that many. */
const first = Number(FILA_SIM_SEED ?? 1);
const count = Number(FILA_SIM_SEEDS ?? (FILA_SIM_SEED ? 1 : QUICK_SEEDS));
if (!Number.isInteger(first) || !Number.isInteger(count) || count < 1) {
  throw new Error("FILA_SIM_SEED must be a whole number, and FILA_SIM_SEEDS one above 0");
}

/** A run that never meets these would pass without proving much. */
const EXPECTED = [
  "crash",
  "clean restart",
  "commit failed",
  "queue deleted",
  "duplicate",
  "dropped",
  "refused KEY_FULL",
  "refused QUEUE_FULL",
  "refused HOOK_REFUSED",
  "transaction",
  "pull",
  "old holder refused",
  "lease expired",
  "dead letter delivered",
  "ordered delivery",
  "capped delivery",
  "token taken",
  "throttle paused",
  "purged",
  "redriven",
  "deleted",
  "counters balanced",
  "shares compared",
  "record fed",
  "record refused",
  "record rerouted",
  "record repeated",
  "records missed",
  "reader told of a gap",
  "subscription moved",
  "subscription held up",
  "group busy",
  "retention",
  "topic deleted",
];

const seen = new Set<string>();

test.each(Array.from({ length: count }, (_, i) => first + i))("seed %i", async (seed) => {
  for (const event of (await simulate(seed)).keys()) seen.add(event);
});

test.runIf(count >= QUICK_SEEDS)("the runs met every situation that the checks are for", () => {
  expect(EXPECTED.filter((event) => !seen.has(event))).toEqual([]);
});

test("a seed replays exactly", async () => {
  expect(await simulate(first)).toEqual(await simulate(first));
});
