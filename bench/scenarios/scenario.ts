import type { Row } from "../report/row.js";
import type { Samples } from "../report/samples.js";
import type { Driver, System } from "../systems/system.js";

/** One run of one case. */
export interface Trial {
  scenario: string;
  case: string;
  /** Empty at the start, and removed at the end. */
  folder: string;
  rounds: number;
  small: boolean;
  profileDir?: string | undefined;
}

export type Sample = Record<string, number>;

export interface Case {
  name: string;
  system: System;
  /** Runs in a fresh process. */
  run(trial: Trial): Promise<Sample>;
}

export interface Scenario {
  name: string;
  title: string;
  /** Gives its rows with bars a panel in the chart, under this title. */
  chart?: string;
  cases: Case[];
  /** Too long to repeat whole. */
  runsOnce?: boolean;
  /** Runs only when it is named. */
  onRequest?: boolean;
  /** `headlineRate` is Fila's in the throughput scenario, which is measured now if it has not been. */
  report(samples: Samples, headlineRate: () => Promise<number>): Row[] | Promise<Row[]>;
}

/** A count of messages or keys, at the trial's scale. */
export function scaled(trial: Trial, count: number): number {
  return trial.small ? Math.ceil(count / 50) : count;
}

/** The same run for each system. */
export function casesFor(systems: System[], run: (trial: Trial, driver: Driver) => Promise<Sample>): Case[] {
  return systems.map((system) => ({
    name: system.name,
    system,
    run: async (trial) => run(trial, await system.start(trial)),
  }));
}
