import { setTimeout as sleep } from "node:timers/promises";
import { cpuSeconds } from "../harness/proc.js";
import { measureRate, SHORT_RUN_MS } from "../load/rate.js";
import { QUEUE, Traffic } from "../load/traffic.js";
import { judged, row } from "../report/row.js";
import { FilaDriver, fila } from "../systems/fila.js";
import { type Sample, type Scenario, scaled, type Trial } from "./scenario.js";

/** The throttled messages share their queue and their fairness keys with the rest. */
const HOOK = `
function on_enqueue(msg)
  if msg.payload_size == 100 then
    return { fairness_key = msg.headers["tenant"], throttle_keys = { "slow" } }
  end
  return { fairness_key = msg.headers["tenant"] }
end`;

async function idlePercent(pid: number, durationMs: number): Promise<number> {
  await sleep(durationMs / 4);
  const [startSeconds, startMs] = [cpuSeconds(pid), performance.now()];
  await sleep(durationMs);
  return (100 * (cpuSeconds(pid) - startSeconds)) / ((performance.now() - startMs) / 1000);
}

async function run(trial: Trial, heldCount: number): Promise<Sample> {
  const driver = await FilaDriver.start(trial);
  await driver.createQueue(QUEUE, { onEnqueueScript: HOOK });
  // One token, which the first message spends, and the next in 1,000 s.
  await driver.producer.admin.setConfig("throttle.slow", "0.001,1");
  const held = new Traffic(driver, { payloadBytes: 100 });
  await held.fill(1);
  await held.drain();
  await held.finish();
  await held.fill(heldCount);

  const traffic = new Traffic(driver);
  await traffic.consume();
  const sample = await measureRate(trial, traffic, SHORT_RUN_MS);
  if (heldCount > 0) sample.idlePercent = await idlePercent(driver.pid, trial.small ? 400 : 3000);
  await traffic.finish(heldCount);
  await driver.close();
  return sample;
}

export const throttled: Scenario = {
  name: "throttled",
  title: "Beside 1,000,000 throttled messages",
  cases: [
    { name: "alone", system: fila, run: (trial) => run(trial, 0) },
    { name: "beside", system: fila, run: (trial) => run(trial, scaled(trial, 1_000_000)) },
  ],
  report: (samples) => [
    row("without them", samples.figure("alone", "rate"), "/s"),
    row("beside them", samples.figure("beside", "rate"), "/s"),
    judged(
      row("beside against without", samples.median("beside", "rate") / samples.median("alone", "rate"), "×"),
      "at least",
      0.8,
    ),
    judged(row("CPU when they are all there is", samples.figure("beside", "idlePercent"), "%"), "under", 1),
  ],
};
