import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, release, totalmem } from "node:os";
import { join } from "node:path";
import { SCENARIOS } from "../scenarios/index.js";
import { drawChart } from "./chart.js";
import type { Row } from "./row.js";
import { markdownTable } from "./table.js";

export interface Result {
  title: string;
  /** The title of its panel in the chart. */
  chart?: string | undefined;
  rows: Row[];
  /** The systems that did not run, and why. */
  skipped: string[];
  date: string;
  rounds: number;
  hardware: string;
  versions: string[];
}

const START = "<!-- results:start -->";
const END = "<!-- results:end -->";

export function describeHardware(scratch: string): string {
  const fileSystem = spawnSync("findmnt", ["-no", "FSTYPE", "-T", scratch], {
    encoding: "utf8",
  }).stdout?.trim();
  return [
    `${availableParallelism()} cores of ${cpus()[0].model}`,
    `${Math.round(totalmem() / 2 ** 30)} GiB`,
    `Linux ${release().split("-")[0]}`,
    ...(fileSystem ? [fileSystem] : []),
    `Node ${process.versions.node}`,
  ].join(", ");
}

/** Scenarios can be measured on different days and machines, so each says where it comes from. */
function provenance(results: [string, Result][]): string[] {
  const groups = new Map<string, { names: string[]; versions: Set<string> }>();
  for (const [name, { date, hardware, rounds, versions }] of results) {
    const key = `${date} | ${hardware} | ${rounds}`;
    const group = groups.get(key) ?? { names: [], versions: new Set() };
    group.names.push(`\`${name}\``);
    for (const version of versions) group.versions.add(version);
    groups.set(key, group);
  }
  return [
    "| scenarios | date | machine | rounds | versions |",
    "|---|---|---|---|---|",
    ...[...groups].map(
      ([key, group]) => `| ${group.names.join(", ")} | ${key} | ${[...group.versions].join(", ")} |`,
    ),
  ];
}

function markdown(results: [string, Result][], hasChart: boolean): string {
  return [
    ...(hasChart
      ? ["![Fila beside its peers. The tables below have the same figures.](benchmarks.svg)"]
      : []),
    ...results.flatMap(([name, { title, rows, skipped }]) => [
      `### ${title} (\`${name}\`)`,
      markdownTable(rows),
      ...(skipped.length > 0 ? [`Skipped: ${skipped.join(", ")}.`] : []),
    ]),
    "### Hardware and versions",
    provenance(results).join("\n"),
  ].join("\n\n");
}

/** Replaces these scenarios in bench/results.json, and draws the page's tables and chart from the whole file. */
export function writeResults(project: string, fresh: Record<string, Result>): void {
  const file = join(project, "bench/results.json");
  const merged: Record<string, Result> = {
    ...(existsSync(file) && JSON.parse(readFileSync(file, "utf8"))),
    ...fresh,
  };
  const results = SCENARIOS.flatMap(({ name }): [string, Result][] =>
    merged[name] ? [[name, merged[name]]] : [],
  );
  writeFileSync(file, `${JSON.stringify(Object.fromEntries(results), null, 2)}\n`);

  const panels = results.flatMap(([, { chart, rows }]) => (chart ? [{ title: chart, rows }] : []));
  if (panels.length > 0) writeFileSync(join(project, "docs/benchmarks.svg"), drawChart(panels));

  const page = join(project, "docs/benchmarks.md");
  const text = readFileSync(page, "utf8");
  const [start, end] = [text.indexOf(START), text.indexOf(END)];
  if (start < 0 || end < start) throw new Error(`${page} needs the lines ${START} and ${END}`);
  writeFileSync(
    page,
    `${text.slice(0, start)}${START}\n\n${markdown(results, panels.length > 0)}\n\n${text.slice(end)}`,
  );
}
