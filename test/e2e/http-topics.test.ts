import { afterAll, beforeAll, expect, test } from "vitest";
import { BrokerProcess } from "../support/broker-process.js";
import { Api, head, RawHttp, request } from "../support/http.js";

let broker: BrokerProcess;
let api: Api;

beforeAll(async () => {
  broker = await BrokerProcess.start({ env: { FILA_BOOTSTRAP_APIKEY: "root" } });
  api = new Api(broker, "root");
});
afterAll(() => broker.dispose());

async function topicWith(name: string, count: number) {
  await api.ok("POST /topics", { name });
  const records = Array.from({ length: count }, (_, i) => ({ payload: `r${i}` }));
  await api.ok(`POST /topics/${name}/batch`, { records });
}

const offsets = async (topic: string, body: object) =>
  (await api.ok(`POST /topics/${topic}/read`, body)).records.map(({ offset }) => offset);
const readers = (topic: string) =>
  expect.poll(
    async () =>
      (await api.ok(`GET /topics/${topic}`)).topic.groups.filter(({ hasReader }) => hasReader).length,
    { timeout: 20_000 },
  );

async function reader(pattern: string) {
  const { key, keyId } = await api.ok("POST /api-keys", { name: pattern });
  await api.ok(`PUT /api-keys/${keyId}/acl`, { permissions: [{ kind: "consume", pattern }] });
  return { key, keyId };
}

test("records come back as they were published", async () => {
  await topicWith("exact", 0);
  expect(await api.ok("POST /topics/exact/records", '{"payload":{"n":1.50},"headers":{"a":"b"}}')).toEqual({
    offset: 0,
  });
  const twice = { payloadBase64: "/w==", dedupeKey: "k" };
  expect(await api.ok("POST /topics/exact/batch", { records: [twice, twice] })).toEqual({
    results: [{ offset: 1 }, { offset: 1, duplicate: true }],
  });
  const publishedAt = expect.stringMatching(/^20.*Z$/);
  expect(await api.ok("POST /topics/exact/read")).toEqual({
    records: [
      { offset: 0, publishedAt, headers: { a: "b" }, payload: '{"n":1.50}' },
      { offset: 1, publishedAt, headers: {}, payloadBase64: "/w==" },
    ],
    nextOffset: 2,
    missed: 0,
    topicId: expect.any(String),
  });
  expect(await api.refused("POST /topics/exact/records", { payload: "x", priority: 1 })).toMatch(
    /^400.*priority/,
  );
  expect(await api.refused("POST /topics/none/records", { payload: "x" })).toMatch(/^404 TOPIC_NOT_FOUND/);
});

test("a transaction publishes all or nothing", async () => {
  await topicWith("atomic", 0);
  const publishes = [{ topic: "atomic", payload: [1] }];
  expect(
    await api.refused("POST /transactions", { publishes, enqueues: [{ queue: "none", payload: "x" }] }),
  ).toMatch(/^404/);
  expect(await api.ok("POST /transactions", { publishes })).toEqual({
    results: [],
    published: [{ offset: 0 }],
  });
});

test("a read starts at its offset, else its group's, else its position", async () => {
  await topicWith("starts", 4);
  expect(await offsets("starts", { group: "g", from: "1", max: 2 })).toEqual([1, 2]);
  await api.ok("POST /topics/starts/commit", { group: "g", offset: 2 });
  expect(await offsets("starts", { group: "g", from: "1" })).toEqual([3]);
  expect(await offsets("starts", { group: "g", offset: 0, max: 1 })).toEqual([0]);
  expect(await api.refused("POST /topics/starts/read", { from: "soon" })).toMatch(/^400.*invalid position/);
});

test.each([1, "1"])("every position takes the offset %j", async (at) => {
  const name = `at-${typeof at}`;
  await topicWith(name, 2);
  await api.ok("POST /queues", { name: `${name}-q` });
  const subscription = `/topics/${name}/subscriptions/${name}-q`;
  expect(await offsets(name, { from: at })).toEqual([1]);
  expect(await api.ok(`POST ${subscription}`, { from: at })).toEqual({ nextOffset: 1 });
  expect(await api.ok(`POST ${subscription}/seek`, { to: at })).toEqual({ nextOffset: 1 });
  expect(await api.ok(`PUT /topics/${name}/group?group=g`, { to: at })).toEqual({ nextOffset: 1 });
  expect(await api.ok(`POST /topics/${name}/trim`, { before: at })).toEqual({ trimmed: 1 });
  for (const to of [-1, 0.5, true])
    expect(await api.refused(`POST ${subscription}/seek`, { to })).toMatch(/^400.*to must be/);
  expect(await api.refused(`POST ${subscription}/seek`, {})).toMatch(/^400.*to is missing/);
});

test("a topic's id keeps a reader out of a later topic of the same name", async () => {
  await topicWith("twice", 1);
  const { topicId } = await api.ok("POST /topics/twice/read");
  expect(await offsets("twice", { topicId })).toEqual([0]);
  await api.ok("DELETE /topics/twice");
  await topicWith("twice", 1);
  expect(await api.refused("POST /topics/twice/read", { topicId })).toMatch(/^404 TOPIC_NOT_FOUND/);
  const commit = { group: "g", offset: 0, topicId };
  expect(await api.refused("POST /topics/twice/commit", commit)).toMatch(/^404 TOPIC_NOT_FOUND/);
});

test("a waiting read holds its group until it is answered or its client goes", async () => {
  await topicWith("held", 0);
  const wait = { group: "g", from: "latest", waitMs: 60_000 };
  const waiting = offsets("held", wait);
  await readers("held").toBe(1);
  expect(await api.refused("POST /topics/held/read", { group: "g" })).toMatch(/^409 GROUP_BUSY/);
  await api.ok("POST /topics/held/records", { payload: "x" });
  expect(await waiting).toEqual([0]);
  await api.ok("POST /topics/held/commit", { group: "g", offset: 0 });

  const raw = new RawHttp(
    broker,
    request("POST /api/v1/topics/held/read", JSON.stringify(wait), "Authorization: Bearer root"),
  );
  await readers("held").toBe(1);
  raw.socket.destroy();
  await readers("held").toBe(0);
});

test("permissions are checked before the body, and during a wait", async () => {
  await topicWith("mine", 0);
  const { key, keyId } = await reader("mine");
  const announced = head(
    "POST /api/v1/topics/mine/records",
    `Authorization: Bearer ${key}`,
    "Content-Length: 999",
  );
  expect(await new RawHttp(broker, announced).closed).toMatch(/^HTTP\/1.1 403.*lacks produce:mine/s);
  const waiting = new Api(broker, key).refused("POST /topics/mine/read", { group: "g", waitMs: 600_000 });
  await readers("mine").toBe(1);
  await api.ok(`DELETE /api-keys/${keyId}`);
  expect(await waiting).toMatch(/^401/);
});

test("metrics and readers tell of lag and of missed records", async () => {
  await topicWith("t", 10);
  await api.ok("POST /queues", { name: "q" });
  await api.ok("POST /queues/q/pause");
  await api.ok("POST /topics/t/subscriptions/q", { from: "earliest" });
  await api.ok("POST /topics/t/commit", { group: 'a"b', offset: 0 });
  await api.ok("POST /topics/t/trim", { before: "4" });
  expect(await api.ok("POST /topics/t/read", { group: 'a"b' })).toMatchObject({ missed: 3, nextOffset: 10 });
  await expect
    .poll(async () => (await (await api.fetch("/metrics")).text()).split("\n"), { timeout: 20_000 })
    .toEqual(
      expect.arrayContaining([
        'fila_topic_records{topic="t"} 6',
        'fila_topic_first_offset{topic="t"} 4',
        'fila_topic_next_offset{topic="t"} 10',
        'fila_topic_published_total{topic="t"} 10',
        'fila_topic_trimmed_total{topic="t"} 4',
        'fila_topic_missed_total{topic="t"} 7',
        'fila_subscription_lag{topic="t",queue="q"} 6',
        'fila_subscription_missed_total{topic="t",queue="q"} 4',
        'fila_subscription_blocked{topic="t",queue="q"} 1',
        'fila_group_lag{topic="t",group="a\\"b"} 6',
        'fila_group_missed_total{topic="t",group="a\\"b"} 3',
      ]),
    );
});

test("a shutdown ends a waiting read", async () => {
  await topicWith("last", 0);
  const waiting = api.refused("POST /topics/last/read", { group: "g", waitMs: 600_000 });
  await readers("last").toBe(1);
  await broker.stop();
  expect(await waiting).toMatch(/^503 UNAVAILABLE/);
});
