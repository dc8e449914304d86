import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { BrokerProcess, ON_POSTGRES, PROJECT } from "../support/broker-process.js";
import { Api } from "../support/http.js";
import { followPage } from "../support/tutorial.js";

let broker: BrokerProcess;
let api: Api;

const scrape = async () => (await api.fetch("/metrics")).text();
async function samples(): Promise<Record<string, number>> {
  const lines = (await scrape()).split("\n").filter((line) => /^\w/.test(line));
  return Object.fromEntries(lines.map((line) => [line.split(" ")[0], Number(line.split(" ")[1])]));
}

beforeAll(async () => {
  broker = await BrokerProcess.start();
  api = new Api(broker);
  await api.ok("POST /queues", { name: "q", config: { keyHeader: "k" } });
  const messages = Array.from({ length: 10 }, (_, i) => ({
    payload: "x",
    headers: { k: `k${i}` },
    delayMs: i ? 0 : 600_000,
  }));
  await api.ok("POST /queues/q/batch", { messages });
  const leased = (await api.ok("POST /queues/q/receive", { max: 5 })).messages;
  const leases = leased.map(({ id, leaseToken }) => ({ id, leaseToken }));
  await api.ok("POST /queues/q/ack", { messages: leases.slice(0, 2) });
  await api.ok("POST /queues/q/nack", { messages: [{ ...leases[2], deadLetter: true }] });
});
afterAll(() => broker.dispose());

test("gauges, counters and histograms say what happened", async () => {
  const values = await samples();
  expect(values).toMatchObject({
    'fila_queue_depth{queue="q"}': 7,
    'fila_queue_pending{queue="q"}': 4,
    'fila_queue_in_flight{queue="q"}': 2,
    'fila_queue_delayed{queue="q"}': 1,
    'fila_queue_active_keys{queue="q"}': 7,
    'fila_queue_depth{queue="q.dlq"}': 1,
    'fila_messages_enqueued_total{queue="q"}': 10,
    'fila_messages_delivered_total{queue="q"}': 5,
    'fila_messages_acked_total{queue="q"}': 2,
    'fila_messages_nacked_total{queue="q"}': 1,
    'fila_messages_dead_lettered_total{queue="q"}': 1,
    'fila_queue_wait_seconds_bucket{queue="q",le="60"}': 5,
    'fila_queue_wait_seconds_bucket{queue="q",le="+Inf"}': 5,
    'fila_queue_wait_seconds_count{queue="q"}': 5,
    fila_storage_failing: 0,
  });
  expect(values['fila_queue_oldest_pending_seconds{queue="q"}']).toBeGreaterThan(0);
  expect(values.fila_commit_seconds_count).toBeGreaterThanOrEqual(4);
  await expect.poll(async () => (await samples()).fila_event_loop_lag_seconds_count).toBeGreaterThan(0);
});

test("keys add no series, and a deleted queue leaves none", async () => {
  const before = Object.keys(await samples());
  const messages = Array.from({ length: 1000 }, (_, i) => ({ payload: "x", headers: { k: `more${i}` } }));
  await api.ok("POST /queues/q/batch", { messages });
  await api.ok("POST /queues/q/receive", { max: 500 });
  await api.ok("POST /queues", { name: "brief" });
  expect(await scrape()).toContain('queue="brief"');
  await api.ok("DELETE /queues/brief");
  expect(Object.keys(await samples())).toEqual(before);
});

test("promtool finds nothing wrong", async ({ skip }) => {
  skip(spawnSync("promtool", ["--version"]).status !== 0, "promtool is not installed");
  const input = await scrape();
  expect(spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" })).toMatchObject({
    status: 0,
    stderr: "",
  });
});

test.skipIf(ON_POSTGRES)(
  "failing storage shows in metrics and health until a write succeeds",
  async ({ skip }) => {
    skip(spawnSync("prlimit", ["--version"]).status !== 0, "prlimit is not installed");
    const limitFiles = (bytes: string) =>
      execFileSync("prlimit", [`--pid=${broker.child.pid}`, `--fsize=${bytes}:`]);
    const state = async () => [
      (await samples()).fila_storage_failing,
      (await (await api.fetch("/health")).json()).status,
    ];
    limitFiles("1");
    expect(await api.refused("POST /queues/q/messages", { payload: "x" })).toMatch(/^503 STORAGE/);
    expect(await state()).toEqual([1, "storage-failing"]);
    limitFiles("unlimited");
    await api.ok("POST /queues/q/messages", { payload: "x" });
    expect(await state()).toEqual([0, "ok"]);
  },
);

test("the page names every metric, and works as written", async ({ expect }) => {
  const page = readFileSync(join(PROJECT, "docs/metrics.md"), "utf8");
  const names = Array.from((await scrape()).matchAll(/^# TYPE (\w+)/gm), ([, name]) => name);
  expect(names.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
  await followPage("docs/metrics.md", expect);
});
