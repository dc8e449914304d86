import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build } from "esbuild";
import { Samples } from "../report/samples.js";
import type { Case, Sample, Scenario, Trial } from "../scenarios/scenario.js";
import { BENCH, BUILT_SDK, BUNDLES } from "./paths.js";

/** A bound on a hang, above the length of the steady scenario. */
const TRIAL_TIMEOUT_MS = 15 * 60_000;

export interface RunOptions {
  rounds: number;
  small: boolean;
  /** Where the scratch folders go. */
  scratch?: string;
  profileDir?: string;
  onTrial?(name: string, round: number): void;
}

/** Trials run as plain JavaScript: a TypeScript loader would slow each client by a different amount. */
export async function bundleTrial(): Promise<void> {
  await build({
    entryPoints: ["harness/trial.ts", "harness/preload.ts", "hook.ts"].map((file) => join(BENCH, file)),
    entryNames: "[name]",
    outdir: BUNDLES,
    bundle: true,
    platform: "node",
    target: "node20",
    format: "esm",
    packages: "external",
    external: [BUILT_SDK],
    logLevel: "warning",
  });
}

function killGroup(pid: number): void {
  try {
    process.kill(-pid, "SIGKILL");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}

/** The trial leads a process group that holds its servers too, so one signal ends them all. */
async function runTrial(plan: Omit<Trial, "folder">, scratch: string): Promise<Sample> {
  const folder = mkdtempSync(join(scratch, "fila-bench-"));
  const child = fork(join(BUNDLES, "trial.js"), [JSON.stringify({ ...plan, folder })], {
    detached: true,
    execArgv: plan.profileDir ? ["--cpu-prof", `--cpu-prof-dir=${join(plan.profileDir, "client")}`] : [],
    stdio: ["ignore", "ignore", "pipe", "ipc"],
    timeout: TRIAL_TIMEOUT_MS,
  });
  const cleanUp = (): void => {
    if (child.pid !== undefined) killGroup(child.pid);
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  process.once("exit", cleanUp);
  let sample: Sample | undefined;
  let stderr = "";
  child.once("message", (message: Sample) => {
    sample = message;
  });
  child.stderr?.on("data", (chunk: Buffer) => {
    stderr += chunk;
  });
  try {
    const [code, signal] = await once(child, "close");
    if (code !== 0 || !sample) throw new Error(`${plan.case} ended with ${code ?? signal}\n${stderr}`);
    return sample;
  } finally {
    process.off("exit", cleanUp);
    cleanUp();
  }
}

/** Every case runs once in each round, and each round starts one case later than the last. */
export async function runScenario(scenario: Scenario, cases: Case[], options: RunOptions): Promise<Samples> {
  const { rounds, small, scratch = tmpdir() } = options;
  const samples = new Samples();
  for (let round = 1; round <= (scenario.runsOnce ? 1 : rounds); round++) {
    for (let turn = 0; turn < cases.length; turn++) {
      const { name } = cases[(turn + round - 1) % cases.length];
      const profileDir =
        options.profileDir &&
        join(options.profileDir, scenario.name, `${name.replace(/\W+/g, "-")}-${round}`);
      options.onTrial?.(name, round);
      const plan = { scenario: scenario.name, case: name, rounds, small, profileDir };
      samples.add(name, await runTrial(plan, scratch));
    }
  }
  return samples;
}
