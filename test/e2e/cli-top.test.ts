import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { ratesBetween } from "../../src/cli/top-sample.js";
import { cleanEnv } from "../support/broker-process.js";
import { Cli, FILA } from "../support/cli.js";
import { useScene } from "../unit/sdk/support/scene.js";

const scene = useScene();
const SLY = "z\u001b[2Jen";
let fila: Cli;

beforeAll(async () => {
  fila = new Cli(scene.broker);
  const { client } = scene;
  await client.admin.createQueue("jobs", { keyHeader: "tenant", visibilityTimeoutMs: 600_000 });
  await client.admin.setKey("jobs", "acme", { weight: 3 });
  await client.admin.setConfig("throttle.api", "5,10");
  for (const tenant of ["acme", SLY]) {
    await client.enqueueMany(Array(50).fill({ queue: "jobs", headers: { tenant }, payload: "" }));
  }
});

test("queue inspect gives shares and waits, and says why one key waits", async () => {
  await scene.client.receive("jobs", { max: 8 });
  const [table, words, json, top] = await Promise.all([
    fila.ok("queue inspect jobs"),
    fila.ok("queue inspect jobs --key acme"),
    fila.json("queue inspect jobs --key acme"),
    fila.ok("top jobs --interval 100ms"),
  ]);
  expect(table).toMatch(/SHARE +WAIT P50 +WAIT P99.*acme +44 +0 +6 +3 +75\.0% +\S+s +\S+s/s);
  expect(words).toMatch(
    /^Key acme in jobs\n {2}The queue has no consumer\.\n\nBacklog +44 pending.*75\.0%.*p99/s,
  );
  expect(json).toMatchObject({
    queue: "jobs",
    key: "acme",
    reasons: [{ code: "no-consumer" }],
    stats: { pendingCount: 44, activity: { deliveries: 6, share: 0.75 } },
  });
  expect(top).toMatch(/acme +75\.0% +█{7}▌·· .*\nz\\u001b\[2Jen +25\.0%.*\n\nTHROTTLE.*\napi .* █{10}\n$/);
  expect(await fila.fails("queue inspect jobs --key acme --limit 1")).toMatch("cannot be used with");
});

test("top --json is one snapshot, with rates", async () => {
  const queue = await scene.queue();
  const feed = setInterval(() => scene.client.enqueue(queue, null, ""), 10);
  const { queues } = await fila.json("top --interval 500ms").finally(() => clearInterval(feed));
  const named = (wanted: string) => queues.find(({ name }: { name: string }) => name === wanted);
  expect(named(queue).perSecond.enqueued).toBeGreaterThan(0);
  expect(named("jobs")).toMatchObject({ depth: 100, perSecond: { enqueued: 0 } });
  expect(await fila.fails("top missing")).toMatch("missing");
});

test("a rate is a difference over time, and is unknown across a restart", async () => {
  const { counters } = await scene.stats("jobs");
  const later = { atMs: 3000, counters: { ...counters, acked: counters.acked + 5 } };
  expect(ratesBetween({ atMs: 1000, counters }, later)).toMatchObject({ acked: 2.5, enqueued: 0 });
  expect(ratesBetween(later, { atMs: 4000, counters })).toBeUndefined();
});

const hasScript = `${spawnSync("script", ["--version"]).stdout}`.includes("util-linux");

describe.skipIf(!hasScript)("on a terminal (needs util-linux's script)", () => {
  test.each([
    ["q", "q"],
    ["Ctrl-C", "\u0003"],
  ])("keys move about, and %s restores the terminal", async (_, quit) => {
    const command = `stty rows 24 cols 80; stty -g; "${process.execPath}" "${FILA}" top; echo "code $?"; stty -g`;
    const env = cleanEnv({ FILA_ADDR: scene.broker.addr, TERM: "xterm", SHELL: "/bin/sh" });
    const child = spawn("script", ["-qec", command, "/dev/null"], { env });
    onTestFinished(() => void child.kill("SIGKILL"));
    let output = "";
    child.stdout.setEncoding("utf8").on("data", (text) => {
      output += text;
    });
    const press = async (keys: string, expected: string) => {
      const from = output.length;
      child.stdin.write(keys);
      while (!output.includes(expected, from)) await once(child.stdout, "data");
    };
    await press("", "\u001b[7mjobs ");
    await press("\r", "acme: The queue has no consumer.");
    await press("\u001b[F", "\u001b[7m");
    await press("\u001b[D", "\u001b[7mjobs ");
    await press("j", "\u001b[7mjobs.dlq");
    child.stdin.write(quit);
    await once(child, "close");
    expect(output).toContain("z\\u001b[2Jen");
    expect(output).not.toContain(SLY);
    const settings = output.split("\r\n")[0];
    expect(output.split("\u001b[?25h\u001b[?1049l")[1]).toBe(`code 0\r\n${settings}\r\n`);
  });
});
