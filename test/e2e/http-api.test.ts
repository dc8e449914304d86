import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { z } from "zod";
import { ADMIN_OPS } from "../../src/wire/admin.js";
import { BrokerProcess, ON_POSTGRES, PROJECT } from "../support/broker-process.js";
import { Cli } from "../support/cli.js";
import { Api, RawHttp, request } from "../support/http.js";
import { scratchBroker, scratchFolder } from "../support/scratch.js";
import { followPage } from "../support/tutorial.js";

let broker: BrokerProcess;
let api: Api;
let queues = 0;

beforeAll(async () => {
  broker = await BrokerProcess.start();
  api = new Api(broker);
});
afterAll(() => broker.dispose());

async function newQueue(config = {}, payloads: string[] = []) {
  const name = `q${++queues}`;
  await api.ok("POST /queues", { name, config });
  await api.ok(`POST /queues/${name}/batch`, { messages: payloads.map((payload) => ({ payload })) });
  return name;
}
const receive = async (queue: string, options = {}) =>
  (await api.ok(`POST /queues/${queue}/receive`, { max: 100, ...options })).messages;
const leaseOf = ({ id, leaseToken }) => ({ id, leaseToken });

// It ends with a backup.
test.skipIf(ON_POSTGRES)("the page's session works as written", ({ expect }) =>
  followPage("docs/http.md", expect),
);

describe("messages", () => {
  test("text, JSON, bytes and odd headers come back exactly", async () => {
    const queue = await newQueue({ keyHeader: "tenant" });
    const json = '{"id": 12345678901234567890, "s": "],\\""}';
    const headers = '{"tenant":"../é","__proto__":"x"}';
    await api.ok(`POST /queues/${queue}/messages`, `\ufeff{"headers":${headers},"payload":${json},"cost":2}`);
    const [first] = await receive(queue);
    expect(first).toMatchObject({ queue, payload: json, fairnessKey: "../é", cost: 2, leaseMs: 30_000 });
    expect(JSON.stringify(first.headers)).toBe(headers);
    expect(Date.parse(first.leasedAt)).toBeGreaterThan(Date.now() - 60_000);

    const messages = `[{"payload":""},{"payloadBase64":"/wA="},{"payload":[${json}]}, {"payload":1.50}]`;
    await api.ok(`POST /queues/${queue}/batch`, `{"messages":${messages}}`);
    expect(await receive(queue)).toMatchObject([
      { payload: "" },
      { payloadBase64: "/wA=" },
      { payload: `[${json}]` },
      { payload: "1.50" },
    ]);
  });

  test("a batch has a result for each message, and a malformed one enqueues nothing", async () => {
    const queue = await newQueue({ maxDepth: 40 });
    const route = `POST /queues/${queue}/batch`;
    expect(await api.refused(route, { messages: [{ payload: "a" }, {}] })).toMatch(
      /^400 .* messages\[1\] needs/,
    );
    const messages = Array.from({ length: 42 }, (_, i) => ({ payload: "x", dedupeKey: `k${i || 1}` }));
    const { results } = await api.ok(route, { messages });
    expect(results[1]).toEqual({ id: results[0].id, duplicate: true });
    expect(results.findIndex(({ error }) => error)).toBe(41);
    expect(results[41].error).toMatchObject({ code: "QUEUE_FULL", retryable: true });
  });

  test("a full key is a 429, a full queue a 503 and a hook's refusal a 422", async () => {
    const onEnqueueScript = `function on_enqueue(msg) return { fairness_key = msg.headers.k, reject = msg.headers.no } end`;
    const route = `POST /queues/${await newQueue({ maxDepth: 2, maxDepthPerKey: 1, onEnqueueScript })}/messages`;
    const of = (k: string, more = {}) => ({ payload: "x", headers: { k, ...more } });
    await api.ok(route, of("a"));
    const { status, headers, body } = await api.send(route, of("a"));
    expect([status, headers.get("retry-after"), body.error.code]).toEqual([429, "1", "KEY_FULL"]);
    expect(await api.refused(route, of("b", { no: "never" }))).toMatch(/^422 HOOK_REFUSED .*never/);
    await api.ok(route, of("b"));
    expect(await api.refused(route, of("c"))).toMatch(/^503 QUEUE_FULL/);
  });

  test("a lease outlives its connection, and only its own token settles it", async () => {
    const queue = await newQueue({}, ["a"]);
    const reply = await new RawHttp(
      broker,
      request(`POST /api/v1/queues/${queue}/receive`, "", "Connection: close"),
    ).closed;
    const [{ id, leaseToken }] = JSON.parse(reply.split("\r\n\r\n")[1]).messages;
    const at = `POST /queues/${queue}/messages/${id}`;
    expect(await receive(queue)).toEqual([]);
    expect(await api.refused(`${at}/ack`)).toMatch(/^400 .* leaseToken is missing/);
    expect(await api.refused(`${at}/ack`, { leaseToken: "0" })).toMatch(/^400 .* leaseToken must be/);

    await api.ok(`${at}/extend`, { leaseToken, leaseMs: 1 });
    const [again] = await receive(queue, { waitMs: 20_000 });
    expect(again).toMatchObject({ id, attemptCount: 1 });
    expect(await api.refused(`${at}/ack`, { leaseToken })).toMatch(/^409 NOT_LEASED/);
    await api.ok(`${at}/nack`, { leaseToken: again.leaseToken, error: "boom", delayMs: 0 });
    const [third] = await receive(queue);
    expect(third).toMatchObject({ attemptCount: 2, lastError: "boom" });
    await api.ok(`${at}/release`, { leaseToken: third.leaseToken });
    const [last] = await receive(queue);
    expect(last.attemptCount).toBe(2);
    const { results } = await api.ok(`POST /queues/${queue}/ack`, { messages: [last, last].map(leaseOf) });
    expect(results).toEqual([{}, { error: expect.objectContaining({ code: "NOT_LEASED" }) }]);
    expect((await api.ok(`GET /queues/${queue}`)).depth).toBe(0);
  });

  test("a poll waits for a message, for its time, or for its queue's end", async () => {
    const queue = await newQueue();
    expect(await receive(queue, { waitMs: 20 })).toEqual([]);
    const waiting = receive(queue, { waitMs: 60_000 });
    await api.statsReach(queue, { activeConsumers: 1 });
    await api.ok(`POST /queues/${queue}/messages`, { payload: "now" });
    expect(await waiting).toMatchObject([{ payload: "now" }]);

    const orphan = api.refused(`POST /queues/${queue}/receive`, { waitMs: 60_000 });
    await api.statsReach(queue, { activeConsumers: 1 });
    await api.ok(`DELETE /queues/${queue}`);
    expect(await orphan).toMatch(/^404 QUEUE_NOT_FOUND/);
  });

  test("a poll whose client has gone takes nothing, and gives back what it could not send", async () => {
    const queue = await newQueue();
    const poll = request(`POST /api/v1/queues/${queue}/receive`, '{"waitMs":60000}');
    const early = new RawHttp(broker, poll);
    await api.statsReach(queue, { activeConsumers: 1 });
    early.socket.destroy();
    await api.statsReach(queue, { activeConsumers: 0 });

    // More than the sockets' buffers hold, so the reply cannot have been sent.
    await api.ok(`POST /queues/${queue}/messages`, { payload: "x".repeat(15_000_000) });
    const deaf = new RawHttp(broker, poll);
    await deaf.received(/200 OK/);
    deaf.socket.destroy();
    const { counters } = await api.statsReach(queue, { inFlight: 0 });
    expect(counters).toMatchObject({ delivered: 1, released: 1, lost: 0 });
  });

  test("a transaction is all or nothing", async () => {
    const [from, to] = [await newQueue({}, ["in"]), await newQueue()];
    const acks = (await receive(from)).map((message) => ({ queue: from, ...leaseOf(message) }));
    const enqueues = [{ queue: to, payload: { step: 2 } }];
    const stray = [...enqueues, { queue: "nowhere", payload: "x" }];
    expect(await api.refused("POST /transactions", { acks, enqueues: stray })).toMatch(/^404/);
    const { results } = await api.ok("POST /transactions", { acks, enqueues });
    expect(await receive(to)).toMatchObject([{ id: results[0].id, payload: '{"step":2}' }]);
    expect((await api.ok(`GET /queues/${from}`)).depth).toBe(0);
  });
});

describe("administration", () => {
  test("a queue is changed, paused, explained and purged, by keys that no path could hold", async () => {
    const queue = await newQueue({ keyHeader: "k", maxAttempts: 3 });
    const { config } = await api.ok(`PATCH /queues/${queue}`, { config: { retryScheduleMs: [5, 10] } });
    expect(config).toMatchObject({ keyHeader: "k", maxAttempts: 3, retryScheduleMs: [5, 10] });
    const keys = ["..", "a/b &+%é"];
    await api.ok(`POST /queues/${queue}/batch`, {
      messages: keys.map((k) => ({ headers: { k }, payload: k })),
    });
    const key = `/queues/${queue}/key?${new URLSearchParams({ key: keys[1] })}`;
    await api.ok(`PATCH ${key}`, { weight: 7 });
    await api.ok(`POST /queues/${queue}/pause`);
    expect(await receive(queue)).toEqual([]);
    const { reasons, stats } = await api.ok(`GET ${key}`);
    expect([reasons[0].code, stats.weight, stats.pendingCount]).toEqual(["queue-paused", 7, 1]);
    expect((await api.ok(`GET /queues/${queue}?limit=1&offset=1`)).perKeyStats).toHaveLength(1);
    expect(await api.ok(`POST /queues/${queue}/purge`, { key: ".." })).toEqual({ purged: 1 });
    await api.ok(`POST /queues/${queue}/resume`);
    expect(await receive(queue)).toMatchObject([{ payload: keys[1], weight: 7 }]);
  });

  test("dead letters are read as the CLI shows them, redriven and deleted", async () => {
    const queue = await newQueue({}, ["é".repeat(600), "b"]);
    const dead = `/queues/${queue}.dlq`;
    const messages = (await receive(queue)).map((each) => ({
      ...leaseOf(each),
      error: "no",
      deadLetter: true,
    }));
    await api.ok(`POST /queues/${queue}/nack`, { messages });
    const page = await api.ok(`GET ${dead}/messages?limit=1&state=pending`);
    expect(page.messages).toMatchObject([{ payloadTruncated: true, payloadSize: 1200, lastError: "no" }]);
    const [{ id }] = page.messages;
    const { message } = await api.ok(`GET ${dead}/messages/${id}`);
    expect(message).toEqual(await new Cli(broker).json(`message get ${queue}.dlq ${id}`));

    const [second] = (await api.ok(`GET ${dead}/messages?after=${page.next}`)).messages;
    expect(await api.ok(`POST ${dead}/redrive`, { id: second.id })).toEqual({ redriven: 1 });
    await api.ok(`DELETE ${dead}/messages/${id}`);
    expect(await api.refused(`GET ${dead}/messages/${id}`)).toMatch(/^404 NOT_FOUND/);
    expect(await receive(queue)).toMatchObject([{ payload: "b" }]);
  });

  test("config is set, listed and deleted, and a throttle paused", async () => {
    const entry = "/config/entry?key=throttle.a/b";
    await api.ok(`PUT ${entry}`, { value: "5,10" });
    expect(await api.ok(`GET ${entry}`)).toEqual({ value: "5,10" });
    expect((await api.ok("GET /config?prefix=throttle.")).entries).toEqual([
      { key: "throttle.a/b", value: "5,10" },
    ]);
    await api.ok("POST /throttles/pause", { key: "a/b", durationMs: 60_000 });
    expect((await api.ok(`GET /queues/${await newQueue()}`)).perThrottleStats[0].pausedForMs).toBeGreaterThan(
      0,
    );
    await api.ok(`DELETE ${entry}`);
    expect((await api.ok("GET /config")).entries).toEqual([]);
  });

  test.skipIf(ON_POSTGRES)("a backup of several chunks restores", async () => {
    const payload = "y".repeat(3_000_000);
    const queue = await newQueue({}, [payload]);
    const dataDir = join(scratchFolder(), "data");
    mkdirSync(dataDir);
    writeFileSync(
      join(dataDir, "fila.db"),
      Buffer.from(await (await api.fetch("/api/v1/backup")).arrayBuffer()),
    );
    const restored = new Api(await scratchBroker({ args: ["--data-dir", dataDir] }));
    const { messages } = await restored.ok(`POST /queues/${queue}/receive`);
    expect(messages[0].payload === payload).toBe(true);
  });
});

test.each([
  ["POST /queues", { nme: "a" }, /^400 .*unknown field "nme" \(did you mean name\?\)/],
  ["POST /queues", { name: "a", config: { max_depth: 1 } }, /^400 .*config has .*did you mean maxDepth/],
  ["POST /queues", { name: "a", config: { quantum: 2 ** 32 + 1 } }, /^400 .*config.quantum must be a whole/],
  ["POST /queues", { name: "a", config: { ordered: "no" } }, /^400 .*config.ordered must be true or false/],
  ["POST /queues", "name=a", /^400 .*not valid JSON/],
  ["POST /queues", "null", /^400 .*must be a JSON object/],
  ["POST /queues", Buffer.from('{"name":"\xe9"}', "latin1"), /^400 .*not valid UTF-8/],
  ["POST /queues", { name: "a", config: { encrypt: true } }, /^409 ENCRYPTION/],
  ["POST /queues/a/purge?key=one", undefined, /^400 .*the query has an unknown field "key"/],
  ["POST /queues/a/purge", { key: null }, /^400 .*key must be text/],
  ["POST /queues/a/pause", { paused: false }, /^400 .*unknown field "paused"/],
  ["POST /queues/a.dlq/redrive", { id: "" }, /^400 .*id is empty/],
  ["GET /queues/a/key", undefined, /^400 .*key is missing from the query/],
  ["GET /queues/a/key?key=1&key=2", undefined, /^400 .*key twice/],
  ["GET /queues/a?limit=-1", undefined, /^400 .*limit must be a whole number/],
  ["PUT /config/entry?key=a", {}, /^400 .*value is missing/],
  ["POST /queues/a/messages", { payload: "x", payloadBase64: "eA==" }, /^400 .*either payload or/],
  ["POST /queues/a/messages", { payloadBase64: "!" }, /^400 .*not valid base64/],
  ["POST /queues/a/messages", { payload: "x", headers: { n: 1 } }, /^400 .*headers.n must be/],
  ["POST /queues/a/messages", { payload: "x", dedupeKey: "\ud800" }, /^400 .*surrogate/],
  ["POST /queues/a/messages", { payload: "x", deliverAtMs: 1_900_000_000 }, /^400 .*Unix milliseconds/],
  ["POST /queues/a/messages", { payload: "x" }, /^404 QUEUE_NOT_FOUND/],
  ["POST /queues/a/messages", { payload: Array(300_000).fill(0) }, /^413 .*number of JSON values/],
  ["POST /queues/a/batch", { messages: Array(1001).fill({}) }, /^413 .*messages is 1001/],
  ["GET /queues/a/receive", undefined, /^405 .*takes POST, not GET/],
  ["GET /nothing", undefined, /^404 .*no such route/],
])("bad input %#, to %s, is refused by name", async (route, body, expected) => {
  expect(await api.refused(route, body)).toMatch(expected);
});

test("the OpenAPI document has every operation, is on the page, and fits real replies", async () => {
  const document = await api.ok("GET /openapi.json");
  const ids = Object.values<object>(document.paths).flatMap((item) =>
    Object.values(item).map(({ operationId }) => operationId.toLowerCase()),
  );
  expect(ids).toEqual(expect.arrayContaining(Object.keys(ADMIN_OPS).map((name) => name.toLowerCase())));
  expect(new Set(ids).size).toBe(ids.length);
  const page = readFileSync(join(PROJECT, "docs/http.md"), "utf8");
  const onPage = (path: string) =>
    page.includes(path.slice(7)) || page.includes(`\`${path.split("/").pop()}\``);
  expect(Object.keys(document.paths).filter((path) => !onPage(path))).toEqual([]);

  const queue = await newQueue({ retry: "fixed" }, ["a", "b"]);
  for (const route of ["POST /receive", "GET /messages", "GET ", "GET /key?key=default", "POST /purge"]) {
    const [method, rest] = route.split(" ");
    const { responses } = document.paths[`/api/v1/queues/{queue}${rest.split("?")[0]}`][method.toLowerCase()];
    const whole = {
      ...responses[200].content["application/json"].schema,
      $defs: document.components.schemas,
    };
    const strict = JSON.stringify(whole)
      .replaceAll("#/components/schemas", "#/$defs")
      .replaceAll('"properties":', '"additionalProperties":false,"properties":');
    const reply = await api.ok(`${method} /queues/${queue}${rest}`);
    expect(z.fromJSONSchema(JSON.parse(strict)).safeParse(reply).error, route).toBeUndefined();
  }
});
