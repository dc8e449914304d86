import { setTimeout as sleep } from "node:timers/promises";
import type { Message } from "../../dist/client/index.mjs";
import { ping } from "../load/ping.js";
import { QUEUE, Traffic } from "../load/traffic.js";
import { judged, row } from "../report/row.js";
import { percentile } from "../report/samples.js";
import { FilaDriver, fila } from "../systems/fila.js";
import { type Sample, type Scenario, scaled, type Trial } from "./scenario.js";

const BYSTANDER = "bystander";
const OPERATIONS = ["redrive", "purge", "delete"];
const LONGEST_STALL_MS = 250;

function expectCount(what: string, found: number, expected: number): void {
  if (found !== expected) throw new Error(`${what} ${found} messages, not ${expected}`);
}

async function deadLetter(driver: FilaDriver, count: number): Promise<void> {
  for (let done = 0; done < count; ) {
    const messages: Message[] = await driver.consumer.receive(QUEUE, { max: 1000, waitMs: 20_000 });
    if (messages.length === 0) expectCount("dead-lettered", done, count);
    await Promise.all(messages.map((message) => message.nack("", { deadLetter: true })));
    done += messages.length;
  }
}

async function run(trial: Trial): Promise<Sample> {
  const count = scaled(trial, 1_000_000);
  const driver = await FilaDriver.start(trial);
  const { admin } = driver.producer;
  await driver.createQueue(QUEUE);
  await driver.createQueue(BYSTANDER);
  const pile = new Traffic(driver, { payloadBytes: 100 });
  const bystander = new Traffic(driver, { queues: [BYSTANDER] });
  await bystander.consume(10);

  const sample: Sample = {};
  const measure = async (name: string, operation: () => Promise<unknown>): Promise<void> => {
    const startMs = performance.now();
    const { roundTripMs } = await ping(bystander, operation());
    sample[`${name}Seconds`] = (performance.now() - startMs) / 1000;
    sample[`${name}P99`] = percentile(roundTripMs, 99);
    sample[`${name}Worst`] = percentile(roundTripMs, 100);
  };
  await pile.fill(count);
  await deadLetter(driver, count);
  await ping(bystander, sleep(300));
  await measure("idle", () => sleep(trial.small ? 100 : 500));
  await measure("redrive", async () => expectCount("redrove", await admin.redrive(`${QUEUE}.dlq`), count));
  await measure("purge", async () => expectCount("purged", await admin.purgeQueue(QUEUE), count));
  await pile.fill(count);
  expectCount("about to delete", await driver.depth(QUEUE), count);
  const fullDisk = driver.server.diskMegabytes();
  await measure("delete", async () => {
    await admin.deleteQueue(QUEUE);
    // The answer comes at once. Only the disk shows when the messages have gone.
    sample.diskPercent = await driver.server.diskGivenBack(fullDisk);
  });
  await bystander.finish();
  await driver.close();
  return sample;
}

export const bulk: Scenario = {
  name: "bulk",
  title: "Redrive, purge and delete of 1,000,000 messages",
  runsOnce: true,
  cases: [{ name: "fila", system: fila, run }],
  report: (samples) => [
    row("at rest: another queue's p99", samples.figure("fila", "idleP99"), "ms"),
    ...OPERATIONS.flatMap((name) => [
      row(`${name}: time taken`, samples.figure("fila", `${name}Seconds`), "s"),
      row(`${name}: another queue's p99`, samples.figure("fila", `${name}P99`), "ms"),
      judged(
        row(`${name}: another queue's worst`, samples.figure("fila", `${name}Worst`), "ms"),
        "at most",
        LONGEST_STALL_MS,
      ),
    ]),
    row("delete: disk still used at its end", samples.figure("fila", "diskPercent"), "%"),
  ],
};
