import { rssMegabytes } from "../harness/proc.js";
import { crashAndRestart } from "../load/restart.js";
import { BATCH_SIZE, QUEUE, Traffic } from "../load/traffic.js";
import { judged, row } from "../report/row.js";
import { FilaDriver, fila } from "../systems/fila.js";
import { DISK_LEFT_PERCENT } from "../systems/fila-server.js";
import { type Sample, type Scenario, scaled, type Trial } from "./scenario.js";

async function run(trial: Trial): Promise<Sample> {
  const first = await FilaDriver.start(trial);
  await first.createQueue(QUEUE);
  const traffic = new Traffic(first);
  await traffic.fill(scaled(trial, 1_000_000));
  const fillRss = rssMegabytes(first.pid, "peak");
  const fullDisk = first.server.diskMegabytes();

  const [driver, restartSeconds] = await crashAndRestart(trial, first);
  traffic.driver = driver;
  const drainRate = await traffic.drain();
  await traffic.finish();

  const diskPercent = await driver.server.diskGivenBack(fullDisk);
  const restartRss = rssMegabytes(driver.pid, "peak");
  await driver.close();
  return { fillRss, fullDisk, restartSeconds, drainRate, diskPercent, restartRss };
}

/** The worst order for the disk: fair delivery takes one message from each of 1,000 places. */
async function runScattered(trial: Trial): Promise<Sample> {
  const driver = await FilaDriver.start(trial);
  await driver.createQueue(QUEUE);
  const traffic = new Traffic(driver, { run: BATCH_SIZE });
  await traffic.fill(scaled(trial, 200_000));
  const drainRate = await traffic.drain();
  await traffic.finish();
  await driver.close();
  return { drainRate };
}

export const backlog: Scenario = {
  name: "backlog",
  title: "A backlog of 1,000,000 × 1 KiB",
  cases: [
    { name: "fila", system: fila, run },
    { name: "scattered", system: fila, run: runScattered },
  ],
  async report(samples, headlineRate) {
    const drainRate = samples.figure("fila", "drainRate");
    return [
      judged(row("peak RSS while filling", samples.figure("fila", "fillRss"), "MB"), "at most", 250),
      judged(
        row("peak RSS from restart to drained", samples.figure("fila", "restartRss"), "MB"),
        "at most",
        250,
      ),
      judged(
        row("first delivery after kill -9", samples.figure("fila", "restartSeconds"), "s"),
        "at most",
        3,
      ),
      row("drain", drainRate, "/s"),
      judged(
        row("drain against the headline", drainRate.value / (await headlineRate()), "×"),
        "at least",
        0.5,
      ),
      row("drain of 200,000 enqueued a tenant at a time", samples.figure("scattered", "drainRate"), "/s"),
      row("disk when full", samples.figure("fila", "fullDisk"), "MB"),
      judged(
        row("disk still used after the drain", samples.figure("fila", "diskPercent"), "%"),
        "at most",
        DISK_LEFT_PERCENT,
      ),
    ];
  },
};
