import { afterAll, beforeAll, expect, test } from "vitest";
import { collectRetention, formatRetention, parsePosition } from "../../src/cli/topic-values.js";
import { BrokerProcess } from "../support/broker-process.js";
import { Cli } from "../support/cli.js";
import { Api } from "../support/http.js";

let broker: BrokerProcess;
let cli: Cli;
let api: Api;

beforeAll(async () => {
  broker = await BrokerProcess.start({ env: { FILA_ENCRYPTION_KEY: "ab".repeat(32) } });
  cli = new Cli(broker);
  api = new Api(broker);
});
afterAll(() => broker.dispose());

async function topicWith(name: string, count: number) {
  await api.ok("POST /topics", { name });
  await api.ok(`POST /topics/${name}/batch`, {
    records: Array.from({ length: count }, (_, i) => ({ payload: `r${i}` })),
  });
}

const retention = (words: string) =>
  words.split(" ").reduce((before, word) => collectRetention(word, before), undefined);

test("retention and positions are read as people write them", () => {
  expect(retention("512MiB")).toEqual({ retainMs: 0, retainBytes: 2 ** 29 });
  expect(["10m", "1.5gb 36h", "forever"].map((words) => formatRetention(retention(words)))).toEqual([
    "10m",
    "1d12h or 1.5GB",
    "forever",
  ]);
  for (const words of ["7", "10M", "0d", "0GB", "1d 2d", "forever 1d", "1GB forever", "99999TB", ""])
    expect(() => retention(words), words).toThrow(/^(Use|Give)/);
  expect(["17", "2030-01-31 10:00+01:00"].map(parsePosition)).toEqual([17, new Date("2030-01-31T09:00Z")]);
  for (const text of ["1h", "-1", "2030-02-30", "2030-01-31T09:00"])
    expect(() => parsePosition(text), text).toThrow(/^Use earliest, latest, an offset/);
});

test("a topic is created, changed, listed and deleted", async () => {
  await cli.ok("topic create life --retain 1d --retain 10GB --encrypt --dedupe-window 1h");
  expect(await cli.ok("topic list")).toMatch(/^life +0 +0B +1d or 10GB/m);
  expect((await cli.json("topic update life --retain forever")).config).toEqual({
    retainMs: 0,
    retainBytes: 0,
    dedupeWindowMs: 3_600_000,
    encrypt: true,
  });
  await cli.ok("topic delete life");
  expect(await cli.fails("topic tail life")).toMatch(/topic not found: life; see "fila topic list"/);
});

test("publish reads back what tail prints, and stops at a line with a queue's option", async () => {
  await topicWith("source", 0);
  await topicWith("copy", 0);
  expect(await cli.ok("topic publish source --payload-base64 /w== --header a=b")).toBe("0\n");
  const line = await cli.ok("topic tail source --from earliest --count 1 --json");
  const input = `${line}{"payload":"x","priority":3}\n{"payload":"y"}\n`;
  expect(await cli.fails("topic publish copy --file -", input)).toMatch(
    /line 2: a record takes no .*; 1 record was published before it$/,
  );
  expect((await api.ok("POST /topics/copy/read")).records).toMatchObject([
    { headers: { a: "b" }, payloadBase64: "/w==" },
  ]);
});

test("a topic taken for a queue, or a queue for a topic, is named for what it is", async () => {
  await api.ok("POST /topics", { name: "news" });
  await api.ok("POST /queues", { name: "jobs" });
  const [enqueue, publish] = await Promise.all(
    ["enqueue news", "topic publish jobs"].map((command) => cli.fails(`${command} --payload x`)),
  );
  expect(enqueue).toMatch(/queue not found: news \(it is a topic\); see "fila topic --help"$/);
  expect(publish).toMatch(/topic not found: jobs \(it is a queue\); see "fila enqueue"/);
});

test("a subscription shows its filters and what holds it up", async () => {
  await topicWith("fed", 3);
  await api.ok("POST /queues", { name: "q" });
  await api.ok("POST /queues/q/pause");
  await cli.ok("topic subscribe fed q --from 2020-01-01 --filter a=1 --filter a=2");
  expect(await cli.ok("topic inspect fed")).toMatch(/^ +q +0 +3 +0 +a=1 a=2 +the queue is paused$/m);
  await cli.ok("topic unsubscribe fed q");
  expect((await api.ok("GET /topics/fed")).topic.subscriptions).toEqual([]);
});

test("tail commits what it printed, follows the log, and tells of missed records", async () => {
  await topicWith("log", 1000);
  await cli.ok("topic group seek log g --to 1");
  expect(await cli.ok("topic trim log --before 4")).toBe("Trimmed 4 records from log\n");
  const first = await cli.run("topic tail log --group g --count 500");
  expect(first).toMatchObject({ code: 0, stderr: expect.stringMatching(/^Missed 3 records/) });
  expect(first.stdout).toMatch(/^4 .*r503\n$/s);

  const following = cli.start("topic tail log --group g");
  expect(await following.printed(/r999\n/)).toMatch(/^504 /);
  await api.ok("POST /topics/log/records", { payload: "new" });
  await following.printed(/new\n/);
  following.child.kill("SIGINT");
  expect(await following.exited).toMatchObject({ code: 0, stderr: "" });
  expect(await cli.json("topic group get log g")).toMatchObject({ nextOffset: 1001, lag: 0, missed: 3 });
  await cli.ok("topic group delete log g");
  expect(await api.refused("GET /topics/log/group?group=g")).toMatch(/^404/);
});
