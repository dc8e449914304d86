import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { BUNDLES } from "../harness/paths.js";
import { judged, row } from "../report/row.js";
import { fila } from "../systems/fila.js";
import type { Sample, Scenario } from "./scenario.js";

/** bench/hook.ts is a program of its own, and is profiled with this process's flags. */
async function run(): Promise<Sample> {
  const output = execFileSync(process.execPath, [...process.execArgv, join(BUNDLES, "hook.js")], {
    encoding: "utf8",
  });
  return { micros: Number(/([\d.]+) µs/.exec(output)?.[1]) };
}

export const hookCost: Scenario = {
  name: "hook",
  title: "The cost of a Lua hook",
  cases: [{ name: "on_enqueue", system: fila, run }],
  report: (samples) => [
    judged(row("one call of on_enqueue", samples.figure("on_enqueue", "micros"), "µs"), "at most", 4),
  ],
};
