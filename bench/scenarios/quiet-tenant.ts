import { setTimeout as sleep } from "node:timers/promises";
import { QUEUE, Traffic } from "../load/traffic.js";
import { systemRows } from "../report/row.js";
import { fila } from "../systems/fila.js";
import { PEERS } from "../systems/index.js";
import type { Driver } from "../systems/system.js";
import { casesFor, type Sample, type Scenario, scaled, type Trial } from "./scenario.js";

const BACKLOG = 100_000;
const WORKERS = 200;
const WORK_MS = 2;
const SYSTEMS = [fila, ...PEERS];

async function run(trial: Trial, driver: Driver): Promise<Sample> {
  await driver.createQueue(QUEUE);
  const traffic = new Traffic(driver, { payloadBytes: 100, tenants: 1 });
  const { ledger } = traffic;
  // The workers get through these first, and are then warm and busy with the whole backlog still ahead.
  const headStart = 5 * WORKERS;
  await traffic.fill(headStart + scaled(trial, BACKLOG));
  const busy = new Promise<void>((resolve) => {
    ledger.onDelivery = () => ledger.deliveries === headStart && resolve();
  });
  await traffic.consume(WORKERS, () => sleep(WORK_MS));
  await busy;

  const quietSerial = ledger.sent;
  const startMs = performance.now();
  let waitMs = Number.NaN;
  ledger.onDelivery = (serial) => {
    if (serial === quietSerial) waitMs = performance.now() - startMs;
  };
  await traffic.send(1, 0, () => "quiet");
  await traffic.finish();
  await driver.close();
  return { waitMs };
}

export const quietTenant: Scenario = {
  name: "quiet-tenant",
  title: "A quiet tenant's wait behind another's 100,000 messages",
  chart: "A quiet tenant's wait behind another's 100,000 messages (less is better)",
  cases: casesFor(SYSTEMS, run),
  report: (samples) => systemRows(samples, SYSTEMS, "waitMs", "ms"),
};
