import { setTimeout as sleep } from "node:timers/promises";
import { QUEUE, Traffic } from "../load/traffic.js";
import { judged, row } from "../report/row.js";
import { FilaDriver, fila } from "../systems/fila.js";
import { type Sample, type Scenario, scaled, type Trial } from "./scenario.js";

/** Four bytes a key: less than any record of one. */
const SLACK_MEGABYTES = 4;

async function run(trial: Trial): Promise<Sample> {
  const driver = await FilaDriver.start(trial, { heapProbe: true });
  await driver.createQueue(QUEUE);
  // Compiled code is on the heap too.
  const warmUp = new Traffic(driver, { payloadBytes: 100, tenants: 10, tenantPrefix: "warm-" });
  await warmUp.fill(scaled(trial, 20_000));
  await warmUp.drain();
  await warmUp.finish();
  const before = await driver.server.heapMegabytes();

  const tenants = scaled(trial, 1_000_000);
  const traffic = new Traffic(driver, { payloadBytes: 100, tenants });
  await traffic.fill(tenants);
  const full = await driver.server.heapMegabytes();
  const drainRate = await traffic.drain();
  await traffic.finish();
  await sleep(trial.small ? 100 : 1000);
  const after = await driver.server.heapMegabytes();
  await driver.close();
  return { before, full, after, drainRate };
}

export const churn: Scenario = {
  name: "churn",
  title: "1,000,000 fairness keys used once",
  runsOnce: true,
  cases: [{ name: "fila", system: fila, run }],
  report(samples) {
    const [{ before, full, after, drainRate }] = samples.of("fila");
    return [
      row("heap before", before, "MB"),
      row("heap with every key waiting", full, "MB"),
      row("drain", drainRate, "/s"),
      row("heap after the drain", after, "MB"),
      judged(row("heap kept", after - before, "MB"), "at most", SLACK_MEGABYTES),
    ];
  },
};
