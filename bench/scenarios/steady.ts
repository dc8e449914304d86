import { setTimeout as sleep } from "node:timers/promises";
import { rssMegabytes } from "../harness/proc.js";
import { BATCH_SIZE, QUEUE, Traffic } from "../load/traffic.js";
import { judged, row } from "../report/row.js";
import { FilaDriver, fila } from "../systems/fila.js";
import type { Sample, Scenario, Trial } from "./scenario.js";

const RATE = 10_000;
const READINGS = 600;
const GAUGES = ["RSS", "WAL", "database"];

async function run(trial: Trial): Promise<Sample> {
  const durationMs = trial.small ? 3000 : 600_000;
  const driver = await FilaDriver.start(trial);
  await driver.createQueue(QUEUE, { visibilityTimeoutMs: 3_600_000 });
  await driver.producer.enqueue(QUEUE, { tenant: "stuck" }, "never acked");
  await driver.consumer.receive(QUEUE, { max: 1, waitMs: 20_000 });
  const traffic = new Traffic(driver);
  await traffic.consume();

  // Each gauge's peak in each third of the run.
  const sample: Sample = {};
  const startMs = performance.now();
  const elapsedMs = (): number => performance.now() - startMs;
  const reader = setInterval(() => {
    const third = Math.min(2, Math.floor((3 * elapsedMs()) / durationMs));
    const { server } = driver;
    const readings = [
      rssMegabytes(driver.pid, "now"),
      server.diskMegabytes("-wal"),
      server.diskMegabytes(".db"),
    ];
    GAUGES.forEach((gauge, index) => {
      sample[gauge + third] = Math.max(sample[gauge + third] ?? 0, readings[index]);
    });
  }, durationMs / READINGS);
  while (elapsedMs() < durationMs) {
    const due = Math.floor((RATE * elapsedMs()) / 1000) - traffic.ledger.sent;
    if (due >= BATCH_SIZE) await traffic.fill(Math.min(due, RATE));
    else await sleep(2);
  }
  clearInterval(reader);
  await traffic.finish(1);
  sample.rate = (traffic.ledger.acks * 1000) / elapsedMs();
  await driver.close();
  return sample;
}

export const steady: Scenario = {
  name: "steady",
  title: "10 minutes at a steady rate, with one message never acked",
  runsOnce: true,
  onRequest: true,
  cases: [{ name: "fila", system: fila, run }],
  report(samples) {
    const [sample] = samples.of("fila");
    return [
      row("rate", sample.rate, "/s"),
      ...GAUGES.flatMap((gauge) => {
        const [middle, last] = [sample[`${gauge}1`], sample[`${gauge}2`]];
        return [
          row(`${gauge}: peak in the last third`, last, "MB"),
          // The megabyte keeps a small file from failing on a few pages.
          judged(
            row(`${gauge}: growth since the middle third`, last - middle, "MB"),
            "at most",
            Math.max(1, middle / 10),
          ),
        ];
      }),
    ];
  },
};
