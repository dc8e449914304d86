/** One run of one case, in a process of its own: it starts the server and is its client. */
import { rmSync } from "node:fs";
import { SCENARIOS } from "../scenarios/index.js";
import type { Trial } from "../scenarios/scenario.js";

const trial: Trial = JSON.parse(process.argv[2]);
const scenario = SCENARIOS.find(({ name }) => name === trial.scenario);
const found = scenario?.cases.find(({ name }) => name === trial.case);
if (!found) throw new Error(`there is no case ${trial.case} in ${trial.scenario}`);

// The runner was killed, so nobody else will stop the servers.
process.once("disconnect", () => {
  try {
    rmSync(trial.folder, { recursive: true, force: true, maxRetries: 3 });
  } finally {
    process.kill(-process.pid, "SIGKILL");
  }
});

const sample = await found.run(trial);
process.send?.(sample, () => process.exit(0));
