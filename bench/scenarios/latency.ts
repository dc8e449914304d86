import { setTimeout as sleep } from "node:timers/promises";
import { ping } from "../load/ping.js";
import { QUEUE, Traffic } from "../load/traffic.js";
import { judged, row, systemRows } from "../report/row.js";
import { percentile } from "../report/samples.js";
import { bullmq } from "../systems/bullmq.js";
import { fila } from "../systems/fila.js";
import { SYSTEMS } from "../systems/index.js";
import { jetstream } from "../systems/jetstream.js";
import { rabbitmq } from "../systems/rabbitmq.js";
import type { Driver } from "../systems/system.js";
import { casesFor, type Sample, type Scenario, type Trial } from "./scenario.js";

const TARGETS = [
  [rabbitmq, "p50", "under", 1],
  [rabbitmq, "p99", "under", 1],
  [bullmq, "p50", "under", 1],
  [bullmq, "p99", "under", 1],
  [jetstream, "p50", "at most", 1.5],
] as const;

async function run(trial: Trial, driver: Driver): Promise<Sample> {
  const runMs = trial.small ? 200 : 1500;
  await driver.createQueue(QUEUE);
  const traffic = new Traffic(driver);
  // With room to spare, no delivery waits for the last one's credit.
  await traffic.consume(10);
  // At one message at a time, a JIT compiler needs seconds to finish.
  await ping(traffic, sleep(runMs * 2.5));
  const { deliveryMs } = await ping(traffic, sleep(runMs));
  await traffic.finish();
  await driver.close();
  return { p50: percentile(deliveryMs, 50), p99: percentile(deliveryMs, 99) };
}

export const latency: Scenario = {
  name: "latency",
  title: "One message at a time, enqueue to delivery",
  chart: "One message at a time, median enqueue to delivery (less is better)",
  cases: casesFor(SYSTEMS, run),
  report: (samples) => [
    ...systemRows(samples, SYSTEMS, "p50", "ms", ", p50"),
    ...systemRows(samples, SYSTEMS, "p99", "ms", ", p99").map(({ bar, note, ...plain }) => plain),
    ...TARGETS.filter(([peer]) => samples.has(fila.name) && samples.has(peer.name)).map(
      ([peer, metric, comparison, bound]) => {
        const ratio = samples.median(fila.name, metric) / samples.median(peer.name, metric);
        return judged(row(`Fila's ${metric} against ${peer.label}`, ratio, "×"), comparison, bound);
      },
    ),
  ],
};
