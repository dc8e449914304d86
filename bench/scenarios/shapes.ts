import { measureRate, runRate } from "../load/rate.js";
import { QUEUE, type Shape, Traffic } from "../load/traffic.js";
import { judged, type Row, row } from "../report/row.js";
import { connect, FilaDriver, fila } from "../systems/fila.js";
import { type Case, type Sample, type Scenario, scaled, type Trial } from "./scenario.js";

const RUN_MS = 2000;
/** Less than this share of the headline rate is a collapse. */
const FLOOR = 0.1;

/** Each has a connection of its own and one message at a time, which makes the headline's 1,000 in flight. */
async function manyConsumers(trial: Trial): Promise<Sample> {
  const driver = await FilaDriver.start(trial);
  await driver.createQueue(QUEUE);
  const traffic = new Traffic(driver);
  const clients = [];
  while (clients.length < scaled(trial, 1000)) {
    const client = await connect(driver.server);
    await driver.consume(QUEUE, traffic.receiver(1), client);
    clients.push(client);
  }
  const sample = await measureRate(trial, traffic, RUN_MS);
  await Promise.all(clients.map((client) => client.close()));
  await traffic.finish();
  await driver.close();
  return sample;
}

function shaped(name: string, shape: (trial: Trial) => Shape): Case {
  return {
    name,
    system: fila,
    run: async (trial) => runRate(trial, await fila.start(trial), shape(trial), RUN_MS),
  };
}

const LARGE = shaped("64 KiB payloads", () => ({ payloadBytes: 64 * 1024 }));
const CASES: Case[] = [
  { name: "1,000 consumers", system: fila, run: manyConsumers },
  shaped("1,000 queues", (trial) => ({
    queues: Array.from({ length: scaled(trial, 1000) }, (_, index) => `${QUEUE}-${index}`),
  })),
  shaped("100 B payloads", () => ({ payloadBytes: 100 })),
  LARGE,
];

export const shapes: Scenario = {
  name: "shapes",
  title: "Many consumers, many queues, small and large payloads",
  cases: CASES,
  async report(samples, headlineRate) {
    const headline = await headlineRate();
    return CASES.flatMap(({ name }): Row[] => {
      const rate = samples.figure(name, "rate");
      const [label, scale] =
        name === LARGE.name ? ["against the headline, in bytes", 64] : ["against the headline", 1];
      return [
        row(name, rate, "/s"),
        judged(row(`${name} ${label}`, (scale * rate.value) / headline, "×"), "at least", FLOOR),
      ];
    });
  },
};
