import { rssMegabytes } from "../harness/proc.js";
import { crashAndRestart } from "../load/restart.js";
import { QUEUE, Traffic } from "../load/traffic.js";
import { judged, row } from "../report/row.js";
import { median } from "../report/samples.js";
import { FilaDriver, fila } from "../systems/fila.js";
import { type Sample, type Scenario, scaled, type Trial } from "./scenario.js";

/** The fill happens once, and the rounds are restarts. */
async function run(trial: Trial): Promise<Sample> {
  let driver = await FilaDriver.start(trial);
  await driver.createQueue(QUEUE);
  const traffic = new Traffic(driver, { payloadBytes: 100 });
  const sample: Sample = { fillRss: 0, restartRss: 0 };
  for (const [name, depth] of Object.entries({ shallow: 1_000_000, deep: 10_000_000 })) {
    await traffic.fill(scaled(trial, depth) - traffic.ledger.sent);
    sample.fillRss = Math.max(sample.fillRss, rssMegabytes(driver.pid, "peak"));
    const seconds: number[] = [];
    for (let round = 0; round < trial.rounds; round++) {
      [driver, seconds[round]] = await crashAndRestart(trial, driver);
      sample.restartRss = Math.max(sample.restartRss, rssMegabytes(driver.pid, "peak"));
    }
    sample[name] = median(seconds);
    traffic.driver = driver;
    const found = await driver.depth(QUEUE);
    if (found !== traffic.ledger.confirmed)
      throw new Error(`${found} of ${traffic.ledger.confirmed} messages survived`);
  }
  await driver.close();
  return sample;
}

export const deepBacklog: Scenario = {
  name: "deep-backlog",
  title: "A backlog of 10,000,000 × 100 B",
  runsOnce: true,
  cases: [{ name: "fila", system: fila, run }],
  report(samples) {
    const [{ fillRss, restartRss, shallow, deep }] = samples.of("fila");
    return [
      judged(row("peak RSS while filling", fillRss, "MB"), "at most", 600),
      judged(row("peak RSS after a restart", restartRss, "MB"), "at most", 600),
      row("first delivery after kill -9, at 1,000,000", shallow, "s"),
      row("first delivery after kill -9, at 10,000,000", deep, "s"),
      judged(row("restart time for ten times the backlog", deep / shallow, "×"), "at most", 10),
    ];
  },
};
