import { BATCH_SIZE, QUEUE, Traffic } from "../load/traffic.js";
import { judged, row } from "../report/row.js";
import { FilaDriver, fila } from "../systems/fila.js";
import { topicDriver } from "../systems/fila-topic.js";
import type { Sample, Scenario, Trial } from "./scenario.js";

const WARM_UP_MS = 1000;
const RUN_MS = 2000;

/** Confirmed messages a second. */
async function produceFor(traffic: Traffic, durationMs: number): Promise<number> {
  const before = traffic.ledger.confirmed;
  const startMs = performance.now();
  await traffic.produce(() => (performance.now() - startMs < durationMs ? BATCH_SIZE : 0));
  return ((traffic.ledger.confirmed - before) * 1000) / (performance.now() - startMs);
}

async function run(trial: Trial): Promise<Sample> {
  const driver = await FilaDriver.start(trial);
  const { admin } = driver.producer;
  const publishes = trial.case === "publish";
  // A topic runs no hook, so neither does the queue.
  await (publishes ? admin.createTopic(QUEUE) : admin.createQueue(QUEUE));
  const traffic = new Traffic(publishes ? topicDriver(driver) : driver);
  const scale = trial.small ? 0.1 : 1;
  await produceFor(traffic, WARM_UP_MS * scale);
  const rate = await produceFor(traffic, RUN_MS * scale);
  const held = publishes ? (await admin.getTopic(QUEUE)).nextOffset : await driver.depth(QUEUE);
  if (held !== traffic.ledger.confirmed)
    throw new Error(`the broker holds ${held} of ${traffic.ledger.confirmed}`);
  await driver.close();
  return { rate };
}

export const publishing: Scenario = {
  name: "publishing",
  title: "Publishing beside enqueueing",
  cases: ["publish", "enqueue"].map((name) => ({ name, system: fila, run })),
  report(samples) {
    const [publish, enqueue] = ["publish", "enqueue"].map((name) => samples.figure(name, "rate"));
    return [
      row("confirmed publishes", publish, "/s"),
      row("confirmed enqueues", enqueue, "/s"),
      judged(row("publishing against enqueueing", publish.value / enqueue.value, "×"), "at least", 1),
    ];
  },
};
