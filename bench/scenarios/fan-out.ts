import { QUEUE, Traffic } from "../load/traffic.js";
import { row, systemRows } from "../report/row.js";
import { FilaDriver, fila } from "../systems/fila.js";
import { topicDriver } from "../systems/fila-topic.js";
import { jetstream, startJetStream } from "../systems/jetstream.js";
import type { Driver } from "../systems/system.js";
import { type Sample, type Scenario, scaled, type Trial } from "./scenario.js";

const CONSUMERS = 10;
const WARM_UP_RECORDS = 5000;
const RECORDS = 15_000;

/** A count and not a time, since publishers would soon be minutes ahead of ten consumers. */
async function run(trial: Trial, driver: Driver): Promise<Sample> {
  await driver.createQueue(QUEUE);
  const publisher = new Traffic(driver);
  // Each has a ledger of its own, and must see every record once.
  const consumers = Array.from({ length: CONSUMERS }, () => new Traffic(driver));
  for (const consumer of consumers) await consumer.consume();
  const deliver = async (count: number): Promise<number> => {
    for (const { ledger } of consumers) ledger.issue(count);
    const startMs = performance.now();
    await publisher.fill(count);
    await Promise.all(consumers.map(({ ledger }) => ledger.settled()));
    return (CONSUMERS * count * 1000) / (performance.now() - startMs);
  };
  await deliver(scaled(trial, WARM_UP_RECORDS));
  const rate = await deliver(scaled(trial, RECORDS));
  // JetStream's depth is that of its log, and Fila's that of the ten queues.
  const left = trial.case === jetstream.name ? publisher.ledger.sent : 0;
  await Promise.all(consumers.map((consumer) => consumer.finish(left)));
  await driver.close();
  return { rate };
}

export const fanOut: Scenario = {
  name: "fan-out",
  title: "Fan-out to 10 consumer groups, in confirmed acks",
  cases: [
    {
      name: fila.name,
      system: fila,
      run: async (trial) => run(trial, topicDriver(await FilaDriver.start(trial))),
    },
    {
      name: jetstream.name,
      system: jetstream,
      run: async (trial) => run(trial, await startJetStream(trial, true)),
    },
  ],
  report(samples) {
    const rates = systemRows(samples, [fila, jetstream], "rate", "/s");
    if (rates.length < 2) return rates;
    return [...rates, row(`Fila against ${jetstream.label}`, rates[0].value / rates[1].value, "×")];
  },
};
