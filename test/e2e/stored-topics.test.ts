import { copyFileSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { FilaClient } from "../../clients/typescript/src/index.js";
import { PROJECT } from "../support/broker-process.js";
import { scratchBroker, scratchFolder } from "../support/scratch.js";

// The fixture is never written again: every later version must open it as it is. Nothing in it expires before 2036.
test("a format-2 database opens with its topics whole", async () => {
  const dataDir = join(scratchFolder(), "data");
  mkdirSync(dataDir);
  copyFileSync(join(PROJECT, "test/fixtures/format-2.db"), join(dataDir, "fila.db"));
  const broker = await scratchBroker({
    env: { FILA_DATA_DIR: dataDir, FILA_ENCRYPTION_KEY: "ab".repeat(32) },
  });
  const client = await FilaClient.connect(broker.addr);
  onTestFinished(() => client.close());
  const read = async (topic: string, group?: string) => {
    const records: string[] = [];
    for await (const { offset, payload } of client.read(topic, { group, follow: false }))
      records.push(`${offset} ${payload}`);
    return records;
  };

  expect(await read("orders")).toEqual(["1 second", "2 refused", "3 fourth", "4 fifth"]);
  expect(await read("orders", "audit")).toEqual(["3 fourth", "4 fifth"]);
  expect(await read("secrets")).toEqual(["0 sealed"]);
  expect(await client.publish("orders", {}, "again", { dedupeKey: "second" })).toBe(1);

  // The paused queue was fed up to offset 3, and its hook refused one record.
  await client.admin.updateQueue("billing", {
    onEnqueueScript: 'function on_enqueue() return { fairness_key = "mended" } end',
  });
  expect(await client.admin.redrive("billing.dlq")).toBe(1);
  await client.admin.resumeQueue("billing");
  const fed: string[] = [];
  for await (const { payload, metadata } of client.consume("billing", { limit: 4 }))
    fed.push(`${metadata.fairnessKey} ${payload}`);
  expect(fed.sort()).toEqual(["default first", "default second", "mended fifth", "mended refused"]);
});
