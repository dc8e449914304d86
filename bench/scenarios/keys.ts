import { runRate, SHORT_RUN_MS } from "../load/rate.js";
import { judged, row } from "../report/row.js";
import { fila } from "../systems/fila.js";
import { type Case, type Scenario, scaled } from "./scenario.js";

function withKeys(name: string, tenants: number): Case {
  return {
    name,
    system: fila,
    run: async (trial) =>
      runRate(trial, await fila.start(trial), { tenants: scaled(trial, tenants) }, SHORT_RUN_MS),
  };
}

export const keys: Scenario = {
  name: "keys",
  title: "Many fairness keys",
  cases: [withKeys("few", 10), withKeys("many", 100_000)],
  report: (samples) => [
    row("10 keys", samples.figure("few", "rate"), "/s"),
    row("100,000 keys", samples.figure("many", "rate"), "/s"),
    judged(
      row("100,000 against 10", samples.median("many", "rate") / samples.median("few", "rate"), "×"),
      "at least",
      0.8,
    ),
  ],
};
