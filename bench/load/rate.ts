import { cpuSeconds } from "../harness/proc.js";
import type { Sample, Trial } from "../scenarios/scenario.js";
import type { Driver } from "../systems/system.js";
import { BATCH_SIZE, QUEUE, type Shape, Traffic } from "./traffic.js";

const RUN_MS = 5000;
/** Long enough for a JIT compiler that shares two cores with the load. */
const WARM_UP_MS = 2000;
/** For comparing Fila with itself. It keeps the whole benchmark short. */
export const SHORT_RUN_MS = 3000;

/**
 * From an empty queue to an empty queue, so that the rate pays for every enqueue. Where acks lag, the producers
 * stop early by as long as their backlog will take to drain.
 */
async function burst(traffic: Traffic, durationMs: number): Promise<number> {
  const { ledger } = traffic;
  const before = ledger.sent;
  const startMs = performance.now();
  await traffic.produce(() => {
    const share = (performance.now() - startMs) / durationMs;
    const enough = share > 0.5 && (ledger.sent - before) * share >= ledger.acks - before;
    return enough ? 0 : BATCH_SIZE;
  });
  await ledger.settled();
  return ledger.acks - before;
}

/** Warms up and then measures. The traffic's consumers must be running. */
export async function measureRate(trial: Trial, traffic: Traffic, runMs = RUN_MS): Promise<Sample> {
  const { ledger, driver } = traffic;
  const durationMs = trial.small ? runMs / 10 : runMs;
  await burst(traffic, trial.small ? durationMs / 5 : WARM_UP_MS);
  const brokerSeconds = cpuSeconds(driver.pid);
  const clientUsage = process.cpuUsage();
  const startMs = performance.now();
  const measuredAcks = await burst(traffic, durationMs);
  const seconds = (performance.now() - startMs) / 1000;
  const { user, system } = process.cpuUsage(clientUsage);
  const { sent, confirmed, deliveries, acks, mostInFlight } = ledger;
  return {
    rate: measuredAcks / seconds,
    brokerMicros: ((cpuSeconds(driver.pid) - brokerSeconds) * 1e6) / measuredAcks,
    clientMicros: (user + system) / measuredAcks,
    ...{ seconds, measuredAcks, sent, confirmed, deliveries, acks, mostInFlight },
  };
}

/** The headline's load, or that load in another shape. Closes the driver. */
export async function runRate(
  trial: Trial,
  driver: Driver,
  shape: Shape = {},
  runMs = RUN_MS,
): Promise<Sample> {
  for (const queue of shape.queues ?? [QUEUE]) await driver.createQueue(queue);
  const traffic = new Traffic(driver, shape);
  await traffic.consume();
  const sample = await measureRate(trial, traffic, runMs);
  await traffic.finish();
  await driver.close();
  return sample;
}
