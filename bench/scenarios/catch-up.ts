import { rssMegabytes } from "../harness/proc.js";
import { QUEUE, Traffic } from "../load/traffic.js";
import { judged, row } from "../report/row.js";
import { FilaDriver, fila } from "../systems/fila.js";
import { topicDriver } from "../systems/fila-topic.js";
import { type Sample, type Scenario, scaled, type Trial } from "./scenario.js";

const RECORDS = 1_000_000;
const MAX_DEPTH = 10_000;
/** 4 bytes a record, where a message that waits in a queue takes about 40. */
const FLAT_MEGABYTES = (4 * RECORDS) / 1e6;

async function run(trial: Trial): Promise<Sample> {
  const count = scaled(trial, RECORDS);
  const traffic = new Traffic(topicDriver(await FilaDriver.start(trial)), { payloadBytes: 100 });
  await traffic.driver.createQueue(QUEUE);
  await traffic.fill(count);
  await traffic.driver.close();

  // A new broker, so that its peak is the catch-up's.
  const driver = await FilaDriver.start(trial, { heapProbe: true });
  traffic.driver = topicDriver(driver, { maxDepth: scaled(trial, MAX_DEPTH) });
  const before = await driver.server.heapMegabytes();
  const heaps: number[] = [];
  let probes = Promise.resolve();
  const { ledger } = traffic;
  ledger.onDelivery = () => {
    if (ledger.deliveries % (count / 10) !== 0 || ledger.deliveries === count) return;
    probes = probes.then(async () => void heaps.push(await driver.server.heapMegabytes()));
  };
  const rate = await traffic.drain();
  await probes;
  const rss = rssMegabytes(driver.pid, "peak");
  await traffic.finish();
  await driver.close();
  const highest = Math.max(...heaps);
  return { rate, rss, before, highest, spread: highest - Math.min(...heaps) };
}

export const catchUp: Scenario = {
  name: "catch-up",
  title: "A subscription catches up on 1,000,000 × 100 B",
  cases: [{ name: "fila", system: fila, run }],
  report: (samples) => [
    row("confirmed acks, with the heap being read", samples.figure("fila", "rate"), "/s"),
    row("peak RSS", samples.figure("fila", "rss"), "MB"),
    row("heap before", samples.figure("fila", "before"), "MB"),
    row("highest heap on the way", samples.figure("fila", "highest"), "MB"),
    judged(
      row("highest less lowest heap on the way", samples.figure("fila", "spread"), "MB"),
      "at most",
      FLAT_MEGABYTES,
    ),
  ],
};
