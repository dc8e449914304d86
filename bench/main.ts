/** `npm run bench`. The method is in docs/benchmarks.md. */
import { spawnSync } from "node:child_process";
import { statfsSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { resolve } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { PROJECT } from "./harness/paths.js";
import { bundleTrial, type RunOptions, runScenario } from "./harness/runner.js";
import { buildIfStale, clientVersion, installClients } from "./harness/setup.js";
import { describeHardware, type Result, writeResults } from "./report/results.js";
import type { Samples } from "./report/samples.js";
import { terminalTable } from "./report/table.js";
import { SCENARIOS } from "./scenarios/index.js";
import type { Case, Scenario } from "./scenarios/scenario.js";
import { throughput } from "./scenarios/throughput.js";
import { fila } from "./systems/fila.js";
import { POSTGRES_SYSTEMS, SYSTEMS } from "./systems/index.js";
import type { System } from "./systems/system.js";

interface Flags {
  scenarios?: Scenario[];
  systems?: System[];
  rounds: number;
  small?: boolean;
  write?: boolean;
  cpuProf?: string;
}

const TMPFS_MAGIC = 0x01021994;
const FEWEST_PUBLISHED_ROUNDS = 3;

function listOption<Item extends { name: string }>(flags: string, items: Item[]): Option {
  const known = items.map(({ name }) => name);
  return new Option(flags, `any of ${known.join(", ")}, with commas between`).argParser((text) => {
    const names = text.split(",");
    const unknown = names.find((name) => !known.includes(name));
    if (unknown !== undefined)
      throw new InvalidArgumentError(`"${unknown}" is not one of ${known.join(", ")}.`);
    return items.filter(({ name }) => names.includes(name));
  });
}

function parseRounds(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError("It must be a whole number from 1.");
  return Number(text);
}

function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

class Benchmark {
  private readonly options: RunOptions;
  private readonly hardware = describeHardware(tmpdir());
  private headline: Samples | undefined;

  constructor(private readonly flags: Flags) {
    const { rounds, small = false, cpuProf } = flags;
    // npm moves to the project's folder, and says where the user was.
    const profileDir = cpuProf && resolve(process.env.INIT_CWD ?? ".", cpuProf);
    this.options = {
      rounds,
      small,
      profileDir,
      onTrial: (name, round) => showProgress(`  round ${round}: ${name}`),
    };
  }

  /** Returns false if a scenario could not be measured. A missed target is a result, not a failure. */
  async run(): Promise<boolean> {
    const { scenarios = SCENARIOS.filter(({ onRequest }) => !onRequest), write } = this.flags;
    const systems = new Set(
      scenarios.flatMap((scenario) => this.casesOf(scenario)).map(({ system }) => system),
    );
    if (systems.size === 0) throw new Error("none of these systems is both installed and in these scenarios");
    buildIfStale();
    installClients([...systems].flatMap(({ packages }) => packages));
    await bundleTrial();
    console.log(this.hardware);
    if (this.options.small)
      console.log("Small scale: counts are cut, whatever the labels say, and verdicts mean nothing.");

    const verdicts: string[] = [];
    const failed: string[] = [];
    for (const scenario of scenarios.filter((each) => this.casesOf(each).length > 0)) {
      console.log(`\n${scenario.title} (${scenario.name})`);
      const startMs = performance.now();
      try {
        const result = await this.measure(scenario);
        showProgress("");
        console.log(terminalTable(result.rows));
        for (const skipped of result.skipped) console.log(`  skipped: ${skipped}`);
        console.log(`  took ${Math.round((performance.now() - startMs) / 1000)} s`);
        verdicts.push(...result.rows.flatMap(({ verdict }) => verdict ?? []));
        if (write) saveResult(scenario, result);
      } catch (error) {
        showProgress("");
        console.log(`  FAILED: ${(error as Error).message}`);
        failed.push(scenario.name);
      }
    }
    const count = (verdict: string): number => verdicts.filter((each) => each === verdict).length;
    console.log(`\nTargets: ${count("met")} met, ${count("MISSED")} missed.`);
    if (failed.length > 0) console.log(`FAILED: ${failed.join(", ")}`);
    return failed.length === 0;
  }

  private reasonToSkip(system: System): string | undefined {
    if (this.flags.systems && !this.flags.systems.includes(system)) return "not chosen";
    return system.version() === undefined ? "not installed" : undefined;
  }

  private casesOf(scenario: Scenario): Case[] {
    return scenario.cases.filter(({ system }) => !this.reasonToSkip(system));
  }

  private async measure(scenario: Scenario): Promise<Result> {
    const samples = await runScenario(scenario, this.casesOf(scenario), this.options);
    if (scenario === throughput) this.headline = samples;
    const skipped: string[] = [];
    const versions = new Set<string>();
    for (const system of new Set(scenario.cases.map((each) => each.system))) {
      const reason = this.reasonToSkip(system);
      if (reason) skipped.push(`${system.label} (${reason})`);
      else {
        versions.add(system.version() as string);
        for (const name of system.packages) versions.add(`${name} ${clientVersion(name)}`);
      }
    }
    return {
      title: scenario.title,
      chart: scenario.chart,
      rows: await scenario.report(samples, () => this.headlineRate()),
      skipped,
      date: new Date().toISOString().slice(0, 10),
      rounds: scenario.runsOnce ? 1 : this.options.rounds,
      hardware: this.hardware,
      versions: [...versions],
    };
  }

  private async headlineRate(): Promise<number> {
    const cases = throughput.cases.filter(({ system }) => system === fila);
    this.headline ??= await runScenario(throughput, cases, this.options);
    return this.headline.median(fila.name, "rate");
  }
}

function saveResult(scenario: Scenario, result: Result): void {
  writeResults(PROJECT, { [scenario.name]: result });
  // The linter checks JSON too.
  spawnSync("npx", ["--no", "--", "biome", "format", "--write", "bench/results.json"], { cwd: PROJECT });
}

const program: Command = new Command("npm run bench --")
  .description(
    "Measure Fila beside its peers. By default every scenario runs but steady, which takes 10 minutes.",
  )
  .addOption(listOption("--scenarios <names>", SCENARIOS))
  .addOption(listOption("--systems <names>", [...SYSTEMS, ...POSTGRES_SYSTEMS]))
  .option("--rounds <count>", "how many runs each median is taken from", parseRounds, FEWEST_PUBLISHED_ROUNDS)
  .option("--small", "run at a small scale, to check the benchmark itself")
  .option("--cpu-prof <folder>", "write CPU profiles of Fila's broker and of each client")
  .addOption(
    new Option("--write", "update bench/results.json and docs/benchmarks.md").conflicts(["small", "cpuProf"]),
  )
  .parse();
const flags = program.opts<Flags>();

if (process.platform !== "linux") program.error("error: the benchmark reads /proc, so it needs Linux");
if (flags.write && flags.rounds < FEWEST_PUBLISHED_ROUNDS)
  program.error(`error: --write needs at least ${FEWEST_PUBLISHED_ROUNDS} rounds`);
if (!flags.small && statfsSync(tmpdir()).type === TMPFS_MAGIC)
  program.error(
    `error: ${tmpdir()} is in memory, where a sync costs nothing; set TMPDIR to a folder on a disk`,
  );
// The runner stops the servers on "exit", which a signal's default action would skip.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const)
  process.on(signal, () => process.exit(128 + constants.signals[signal]));

const complete = await new Benchmark(flags)
  .run()
  .catch((error: Error) => program.error(`error: ${error.message}`));
process.exitCode = complete ? 0 : 1;
