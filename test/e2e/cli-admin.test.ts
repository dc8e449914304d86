import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { FilaClient } from "../../clients/typescript/src/index.js";
import { BrokerProcess } from "../support/broker-process.js";
import { Cli, runCli } from "../support/cli.js";

let broker: BrokerProcess;
let client: FilaClient;
let fila: Cli;

beforeAll(async () => {
  broker = await BrokerProcess.start({ env: { FILA_ENCRYPTION_KEY: "ab".repeat(32) } });
  client = await FilaClient.connect(broker.addr);
  fila = new Cli(broker);
});

afterAll(async () => {
  await client?.close();
  await broker?.dispose();
});

/** A queue with a message for each tenant given. */
async function fill(queue: string, tenants: string[], config = {}): Promise<string[]> {
  await client.admin.createQueue(queue, { keyHeader: "tenant", ...config });
  return Promise.all(tenants.map((tenant, index) => client.enqueue(queue, { tenant }, `m${index}`)));
}

const configOf = async (queue: string) => (await client.admin.getStats(queue)).config;

describe.concurrent("queues", () => {
  test("each flag sets its setting, and its no- form restores the default", async () => {
    const onEnqueueScript = "-- é\nfunction on_enqueue(msg) return {} end\n";
    const onFailureScript = 'function on_failure(msg) return { action = "dlq" } end';
    const saved = Buffer.from(`\ufeff${onEnqueueScript.replaceAll("\n", "\r\n")}`, "utf16le");
    writeFileSync(join(broker.folder, "hook.lua"), saved);
    const flags: [flag: string, typed: string, field: string, value: unknown][] = [
      ["on-enqueue", "@hook.lua", "onEnqueueScript", onEnqueueScript],
      ["on-failure", onFailureScript, "onFailureScript", onFailureScript],
      ["visibility-timeout", "45000", "visibilityTimeoutMs", 45_000],
      ["quantum", "3", "quantum", 3],
      ["key-header", "tenant", "keyHeader", "tenant"],
      ["on-hook-error", "default", "onHookError", "default"],
      ["max-lost-deliveries", "4", "maxLostDeliveries", 4],
      ["charge", "time", "charge", "time"],
      ["max-in-flight-per-key", "5", "maxInFlightPerKey", 5],
      ["priority-scope", "queue", "priorityScope", "queue"],
      ["max-depth", "600", "maxDepth", 600],
      ["max-depth-per-key", "70", "maxDepthPerKey", 70],
      ["overflow", "wait", "overflow", "wait"],
      ["overflow-wait", "8s", "overflowWaitMs", 8000],
      ["delay", "9s", "delayMs", 9000],
      ["ttl", "7d", "ttlMs", 604_800_000],
      ["on-expiry", "drop", "onExpiry", "drop"],
      ["dedupe-window", "1h", "dedupeWindowMs", 3_600_000],
      ["max-attempts", "11", "maxAttempts", 11],
      ["retry", "linear", "retry", "linear"],
      ["retry-base", "2s", "retryBaseMs", 2000],
      ["retry-cap", "5m", "retryCapMs", 300_000],
      ["retry-jitter", "0.25", "retryJitter", 0.25],
    ];
    await fila.ok(["queue", "create", "flags", ...flags.flatMap(([flag, typed]) => [`--${flag}`, typed])]);
    expect(await configOf("flags")).toMatchObject(Object.fromEntries(flags.map((row) => row.slice(2))));

    await client.admin.createQueue("plain");
    await fila.ok(["queue", "update", "flags", ...flags.map(([flag]) => `--no-${flag}`)]);
    expect(await configOf("flags")).toEqual(await configOf("plain"));
  });

  test("an update changes only what it names", async () => {
    await fila.ok("queue create switches --ordered --encrypt --retry-schedule 0,5s,1m --ttl 1h");
    expect(await configOf("switches")).toMatchObject({ ordered: true, retryScheduleMs: [0, 5000, 60_000] });
    const { config } = await fila.json("queue update switches --no-ordered --no-retry-schedule");
    expect(config).toMatchObject({ ordered: false, retryScheduleMs: [], encrypt: true, ttlMs: 3_600_000 });
  });

  test("list, pause, resume, purge and delete", async () => {
    await fill("life", ["a", "a", "b"]);
    await fila.ok("queue pause life");
    expect(await fila.ok("queue list")).toMatch(/^life +(main +)?3 +3 +0 +0 +2 +0 +paused$/m);
    await fila.ok("queue resume life");
    expect(await fila.json("queue list")).toContainEqual(
      expect.objectContaining({ name: "life", depth: 3, inFlight: 0, paused: false }),
    );
    expect(await fila.json("queue purge life")).toEqual({ queue: "life", purged: 3 });
    await fila.ok("queue delete life");
    expect(await fila.fails("queue inspect life")).toMatch(/queue not found: life.*fila queue create/);
  });

  test("inspect pages through the keys, largest first, and escapes them", async () => {
    await fill("pages", ["big", "big", "big", "\x1b[2J\u202e", "\x1b[2J\u202e", "small"]);
    const text = await fila.ok("queue inspect pages --limit 1 --offset 1");
    expect(text).toContain("Fairness keys, 2 to 2 of 3 (--offset 2 shows more)");
    expect(text).toMatch(/^ {2}\\u001b\[2J\\u202e +2 /m);
    expect(text).toMatch(/^ {2}visibility-timeout +30s$/m);
    const { perKeyStats } = await fila.json("queue inspect pages");
    expect(perKeyStats).toMatchObject([
      { key: "big", pendingCount: 3 },
      { key: "\x1b[2J\u202e" },
      { key: "small" },
    ]);
  });
});

describe.concurrent("keys, throttles and config", () => {
  test("a key's overrides are set, kept and removed", async () => {
    await fill("keys", ["a", "a", "b"]);
    const keyA = async () => (await client.admin.getStats("keys")).perKeyStats.find(({ key }) => key === "a");
    await fila.ok("key set keys a --weight 5 --max-in-flight 2 --max-depth 9");
    await fila.ok("key pause keys a");
    expect(await keyA()).toMatchObject({ weight: 5, maxInFlight: 2, maxDepth: 9, paused: true });
    await fila.ok("key set keys a --no-weight --no-max-depth");
    await fila.ok("key resume keys a");
    expect(await keyA()).toMatchObject({ weight: 1, maxInFlight: 2, maxDepth: 0, paused: false });
    expect(await fila.json("key purge keys a")).toMatchObject({ purged: 2 });
  });

  test("a throttle is set, paused and resumed", async () => {
    await client.admin.createQueue("throttled");
    await fila.ok("config set throttle.provider:stripe 100,150");
    await fila.ok("throttle pause provider:stripe --for 1h");
    expect(await fila.ok("queue inspect throttled")).toMatch(
      /provider:stripe +0 +100 +150 .*paused for (1h|59m)/,
    );
    await fila.ok("throttle resume provider:stripe");
    expect((await client.admin.getStats("throttled")).perThrottleStats).toMatchObject([{ pausedForMs: 0 }]);
  });

  test("config entries", async () => {
    await fila.ok("config set app.offset -5");
    await client.admin.setConfig("other", "x");
    expect(await fila.ok("config get app.offset")).toBe("-5\n");
    expect(await fila.json("config list --prefix app.")).toEqual([{ key: "app.offset", value: "-5" }]);
    await fila.ok("config delete app.offset");
    expect(await fila.fails("config get app.offset")).toContain("fila config list");
  });
});

describe.concurrent("stored messages", () => {
  test("are listed by page, key and state, read and deleted", async () => {
    const ids = await fill("stored", ["a", "b", "a"]);
    const delayed = await client.enqueue("stored", {}, `x${"é".repeat(1000)}`, { delayMs: 3_600_000 });
    const first = await fila.json("message list stored --key a --limit 1");
    const second = await fila.json(`message list stored --key a --after ${first.next}`);
    expect([...first.messages, ...second.messages].map(({ id }) => id)).toEqual([ids[0], ids[2]]);
    expect(second.next).toBeUndefined();

    expect((await fila.json("message list stored --state delayed")).messages).toMatchObject([
      { id: delayed, payload: `x${"é".repeat(511)}`, payloadSize: 2001, payloadTruncated: true },
    ]);
    expect(await fila.ok(`message get stored ${delayed}`)).toMatch(/^Payload +xé{1000}$/m);
    await fila.ok(`message delete stored ${delayed}`);
    expect(await fila.fails(`message get stored ${delayed}`)).toContain("message not found");
  });

  test("dead letters show their error, and go back by id, key or count", async () => {
    const ids = await fill("dead", ["a", "b", "b", "c", "d"], { maxAttempts: 1 });
    for await (const message of client.consume("dead", { limit: 5 })) await message.nack("card\ndeclined");
    expect(await fila.ok("message list dead.dlq")).toMatch(
      new RegExp(`^${ids[0]} +a +pending +1 +\\S+Z +\\S+Z +card\\\\ndeclined +m0$`, "m"),
    );
    expect(await fila.json("redrive dead.dlq --key b")).toEqual({ dlq: "dead.dlq", redriven: 2 });
    expect(await fila.json(`redrive dead.dlq --id ${ids[3]}`)).toMatchObject({ redriven: 1 });
    expect(await fila.json("redrive dead.dlq --count 1")).toMatchObject({ redriven: 1 });
    expect((await client.admin.listMessages("dead.dlq")).messages).toMatchObject([{ id: ids[4] }]);
    await client.admin.updateQueue("dead", { maxDepth: 4 });
    expect(await fila.ok("redrive dead.dlq")).toMatch(
      /^Redrove 0 messages from dead.dlq; 1 stayed, for want of room/,
    );
  });
});

describe.concurrent("the command line", () => {
  test("global flags work before and after the command, and beat the environment", async () => {
    await client.admin.setConfig("where", "here");
    const env = { FILA_ADDR: "not an address" };
    const before = await runCli(["--addr", broker.addr, "--json", "config", "get", "where"], { env });
    const after = await runCli(["config", "get", "where", "--json", "--addr", broker.addr], { env });
    expect(before).toEqual({ code: 0, stdout: '{"key":"where","value":"here"}\n', stderr: "" });
    expect(after).toEqual(before);
  });

  test.each([
    ["queue creat q", "did you mean create"],
    ["queue create q --ttl soon", "such as 500ms"],
    ["queue create q --dedupe-window 0", "more than 0"],
    ["queue create q --on-enqueue hook.lua", "write @hook.lua"],
    ["queue update q", "name a setting"],
    ["enqueue q", "give one of --payload"],
    ["enqueue q --payload caf\ufffd", "--payload-file"],
    ["auth acl set id", "--none"],
  ])("fila %s is a usage error in one line", async (words, advice) => {
    const { code, stdout, stderr } = await fila.run(words);
    expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
    expect(stderr).toMatch(/^error: .+\n$/);
    expect(stderr).toContain(advice);
  });

  test("a script that is missing or does not compile creates no queue", async () => {
    expect(await fila.fails("queue create bad --on-enqueue @gone.lua")).toContain("cannot read gone.lua");
    expect(await fila.fails("queue create bad --on-enqueue function(")).toMatch(/line 1/);
    await expect(client.admin.getStats("bad")).rejects.toThrow("queue not found");
  });
});
