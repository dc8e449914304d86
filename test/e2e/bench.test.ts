import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { bundleTrial, runScenario } from "../../bench/harness/runner.js";
import { Ledger } from "../../bench/load/ledger.js";
import { throughput } from "../../bench/scenarios/throughput.js";

test("the headline run accounts for every message and leaves nothing behind", async () => {
  const scratch = mkdtempSync(join(tmpdir(), "fila-"));
  onTestFinished(() => rmSync(scratch, { recursive: true, force: true }));
  await bundleTrial();
  const cases = throughput.cases.filter(({ name }) => name === "fila");
  const samples = await runScenario(throughput, cases, { rounds: 1, small: true, scratch });

  const [sample] = samples.of("fila");
  const { sent } = sample;
  expect(sample).toMatchObject({ confirmed: sent, deliveries: sent, acks: sent });
  // Ten producers send at least one batch each in the warm-up, which the rate leaves out, and again after it.
  expect(sample.measuredAcks).toBeGreaterThanOrEqual(1000);
  expect(sample.measuredAcks).toBeLessThanOrEqual(sent - 1000);
  expect(sample.rate * sample.seconds).toBeCloseTo(sample.measuredAcks);
  expect(sample.mostInFlight).toBeGreaterThan(0);
  expect(sample.mostInFlight).toBeLessThanOrEqual(1000);
  expect(readdirSync(scratch)).toEqual([]);
});

test("the ledger refuses what would inflate a rate", () => {
  const ledger = new Ledger(100);
  ledger.issue(2);
  ledger.delivered(0, 100);
  expect(() => ledger.delivered(0, 100)).toThrow("delivered twice");
  expect(() => ledger.delivered(1, 99)).toThrow("not expected");
  expect(() => ledger.delivered(2, 100)).toThrow("not expected");
  expect(() => ledger.acked(1)).toThrow("without a delivery");
  ledger.acked(0);
  expect(() => ledger.acked(0)).toThrow("without a delivery");
  expect(ledger).toMatchObject({ sent: 2, deliveries: 1, acks: 1 });
});
