import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, openSync, readFileSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { FilaClient } from "../../clients/typescript/src/index.js";
import { BrokerProcess, cleanEnv } from "../support/broker-process.js";
import { Cli, FILA } from "../support/cli.js";

let broker: BrokerProcess;
let client: FilaClient;
let fila: Cli;

beforeAll(async () => {
  broker = await BrokerProcess.start();
  client = await FilaClient.connect(broker.addr);
  fila = new Cli(broker);
});

afterAll(async () => {
  await client?.close();
  await broker?.dispose();
});

const numbers = (count: number) => Array.from({ length: count }, (_, index) => String(index));
const jsonLines = (lines: object[]) => lines.map((line) => `${JSON.stringify(line)}\n`).join("");
const stored = async (queue: string) => (await client.admin.listMessages(queue, { limit: 1000 })).messages;
const payloads = async (queue: string) => (await stored(queue)).map(({ payload }) => payload.toString());

async function fill(queue: string, texts: string[], config = {}): Promise<void> {
  await client.admin.createQueue(queue, config);
  await client.enqueueMany(texts.map((payload) => ({ queue, payload })));
}

function statsReach(queue: string, expected: object): Promise<void> {
  const check = async () => expect(await client.admin.getStats(queue)).toMatchObject(expected);
  return vi.waitFor(check, { timeout: 30_000 });
}

/** Runs `fila consume` with a file as its stdout. */
async function consumeInto(path: string, args: string[]): Promise<number> {
  const file = openSync(path, "w");
  const env = cleanEnv({ FILA_ADDR: broker.addr });
  const child = spawn(process.execPath, [FILA, "consume", ...args], {
    env,
    stdio: ["ignore", file, "ignore"],
  });
  closeSync(file);
  return (await once(child, "close"))[0];
}

describe.concurrent("enqueue", () => {
  test("one message, with headers and options", async () => {
    await client.admin.createQueue("one");
    const words = "enqueue one --header a=b=c --header __proto__=x --payload -Very --dedupe-key k";
    const id = (await fila.ok(`${words} --priority 7 --cost 3 --deliver-at 1h --ttl 2h`)).trim();
    const message = await client.admin.getMessage("one", id);
    expect(Object.entries(message.headers)).toEqual([
      ["a", "b=c"],
      ["__proto__", "x"],
    ]);
    expect(message).toMatchObject({ state: "delayed", payload: Buffer.from("-Very") });
    expect(message.metadata).toMatchObject({ priority: 7, cost: 3, expiresAt: expect.any(Date) });
    expect(await fila.json(words)).toEqual({ queue: "one", id, duplicate: true, dropped: false });
  });

  test("binary payloads survive a trip through consume and enqueue", async () => {
    const bytes = Buffer.from([0xff, 0xfe, 0, 13, 10]);
    await Promise.all([client.admin.createQueue("from"), client.admin.createQueue("to")]);
    await fila.ok(`enqueue from --header t=é --payload-base64 ${bytes.toString("base64")}`);
    await fila.ok("enqueue from --header t=é --payload-file -", bytes);
    await fila.ok("enqueue to --file -", await fila.ok("consume from --count 2 --json"));
    const copy = { headers: { t: "é" }, payload: bytes };
    expect(await stored("to")).toMatchObject([copy, copy]);
  });

  test("a long UTF-16 file with CRLF and blank lines goes in whole and in order", async () => {
    const texts = numbers(3000).map((number) => `${number} ${"é".repeat(100)}`);
    const text = jsonLines(texts.map((payload) => ({ payload }))).replaceAll("\n", "\r\n \r\n");
    writeFileSync(join(broker.folder, "long.jsonl"), Buffer.from(`\ufeff${text}`, "utf16le"));
    await client.admin.createQueue("long");
    expect(await fila.ok("enqueue long --file long.jsonl")).toBe("Enqueued 3000 messages to long\n");
    const output = join(broker.folder, "long.out");
    expect(await consumeInto(output, ["long", "--count", "3000", "--json"])).toBe(0);
    const lines = readFileSync(output, "utf8").trimEnd().split("\n");
    expect(lines.map((line) => JSON.parse(line).payload)).toEqual(texts);
    expect(await client.admin.getStats("long")).toMatchObject({ depth: 0 });
  });

  test("flags fill in what a line leaves out, and repeats are counted", async () => {
    await client.admin.createQueue("defaults");
    const own = { payload: "b", headers: { t: "own" }, priority: 0, delayMs: 0, dedupeKey: "k" };
    const words = "enqueue defaults --file - --header t=flag --header u=1 --priority 9 --deliver-at 1h";
    expect(await fila.json(words, jsonLines([{ payload: "a" }, own, own]))).toMatchObject({
      enqueued: 2,
      duplicates: 1,
    });
    expect(await stored("defaults")).toMatchObject([
      { headers: { t: "flag", u: "1" }, state: "delayed", metadata: { priority: 9 } },
      { headers: { t: "own", u: "1" }, state: "pending", metadata: { priority: 0 } },
    ]);
  });

  test.each([
    ["json", Buffer.from("{oops}"), "not valid JSON"],
    ["bytes", Buffer.from('{"payload":"café"}', "latin1"), "not valid UTF-8"],
    ["surrogate", Buffer.from('{"payload":"\\ud800"}'), "surrogate"],
    ["limit", Buffer.from(`{"payload":"","dedupeKey":"${"k".repeat(300)}"}`), "over the limit of 255"],
  ])("a bad line (%s) is named, and only the lines before it go in", async (queue, line, reason) => {
    await client.admin.createQueue(queue);
    const input = Buffer.concat([
      Buffer.from('{"payload":"a"}\n\n{"payload":"b"}\n'),
      line,
      Buffer.from('\n{"payload":"c"}\n'),
    ]);
    expect(await fila.fails(`enqueue ${queue} --file -`, input)).toMatch(
      new RegExp(`^error: stdin, line 4: .*${reason}.*; 2 messages were enqueued before it$`),
    );
    expect(await payloads(queue)).toEqual(["a", "b"]);
  });

  test("when the broker refuses a line, the error says which later ones got in", async () => {
    await client.admin.createQueue("full", { keyHeader: "t", maxDepthPerKey: 1 });
    const input = jsonLines([..."aabcae"].map((t) => ({ headers: { t }, payload: t })));
    expect(await fila.fails("enqueue full --file -", input)).toMatch(
      /line 2: .*; 4 messages were enqueued from the lines before it and lines 3-4, 6$/,
    );
    expect(await payloads("full")).toEqual([..."abce"]);
  });

  test("lines from a slow producer go in as they come, and Ctrl-C says how many", async () => {
    await client.admin.createQueue("live");
    const running = fila.start("enqueue live --file - --raw");
    running.child.stdin.write("one\ntwo\nthr");
    await statsReach("live", { depth: 2 });
    running.child.kill("SIGINT");
    expect(await running.exited).toMatchObject({
      code: 130,
      stderr: "error: interrupted; 2 messages were enqueued, up to line 2\n",
    });
    expect(await payloads("live")).toEqual(["one", "two"]);
  });

  test("a bad line from a named pipe ends the command while the pipe stays open", async () => {
    await client.admin.createQueue("fifo");
    const path = join(broker.folder, "fifo");
    execFileSync("mkfifo", [path]);
    const pipe = openSync(path, "r+");
    writeSync(pipe, '{"payload":"a"}\noops\n');
    const line = await fila.fails("enqueue fifo --file fifo").finally(() => closeSync(pipe));
    expect(line).toMatch(/line 2: .*; 1 message was enqueued before it$/);
  });
});

describe.concurrent("consume", () => {
  test("takes no more than --count, and escapes what it prints", async () => {
    await fill("count", ["a\x1b[31m\nb\u202e", ...numbers(9)]);
    const lines = (await fila.ok("consume count --count 3")).split("\n");
    expect(lines).toHaveLength(4);
    expect(lines[0]).toMatch(/^\S+ {2}key=default {2}attempts=0 {2}\{\} {2}a\\u001b\[31m\\nb\\u202e$/);
    expect(await client.admin.getStats("count")).toMatchObject({
      pending: 7,
      counters: { delivered: 3, acked: 3 },
    });
  });

  test("--idle-timeout ends on an empty queue", async () => {
    await client.admin.createQueue("idle");
    expect(await fila.ok("consume idle --idle-timeout 50ms")).toBe("");
  });

  test("stops quietly when its reader has gone, and gives back what it could not write", async () => {
    await fill("head", ["first"]);
    const running = fila.start("consume head");
    await running.printed(/first/);
    await once(running.child.stdout.destroy(), "close");
    await client.enqueueMany(numbers(20).map((payload) => ({ queue: "head", payload })));
    expect(await running.exited).toMatchObject({ code: 0, stderr: "" });
    expect(await client.admin.getStats("head")).toMatchObject({
      pending: 20,
      counters: { acked: 1, lost: 0 },
    });
  });

  test.runIf(existsSync("/dev/full"))("acks nothing when the disk is full", async () => {
    await fill("disk", numbers(20));
    expect(await consumeInto("/dev/full", ["disk"])).toBe(1);
    expect(await client.admin.getStats("disk")).toMatchObject({
      pending: 20,
      counters: { acked: 0, lost: 0 },
    });
  });

  test("Ctrl-C behind a stalled reader releases the message at no cost", async () => {
    await fill("stalled", ["x".repeat(4_000_000), "next"]);
    const { child } = fila.start("consume stalled");
    await once(child.stdout, "data");
    child.stdout.pause();
    child.kill("SIGINT");
    expect((await once(child, "exit"))[0]).toBe(0);
    child.stdout.destroy();
    expect(await client.admin.getStats("stalled")).toMatchObject({
      pending: 2,
      counters: { acked: 0, lost: 0 },
    });
  });

  test("fails when its queue is deleted", async () => {
    await fill("doomed", ["first"]);
    const running = fila.start("consume doomed");
    await statsReach("doomed", { depth: 0 });
    await client.admin.deleteQueue("doomed");
    expect(await running.exited).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^error: .*doomed.*\n$/),
    });
  });
});
