import { once } from "node:events";
import { readdirSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { BrokerProcess, ON_POSTGRES } from "../support/broker-process.js";
import { Api, head, RawHttp, request } from "../support/http.js";
import { RawClient } from "../support/raw-client.js";
import { scratchBroker } from "../support/scratch.js";

const ENQUEUE = "POST /api/v1/queues/q/messages";
const POLL = request("POST /api/v1/queues/q/receive", '{"waitMs":60000}');

async function withQueue(toml = "") {
  const broker = await scratchBroker({ toml });
  const api = new Api(broker);
  await api.ok("POST /queues", { name: "q" });
  return { broker, api };
}

describe("one connection", () => {
  let broker: BrokerProcess;
  let api: Api;
  beforeAll(async () => {
    const limits = "max_requests_in_flight = 4\nmax_buffered_bytes = 300000\nhandshake_timeout_ms = 3000";
    broker = await BrokerProcess.start({ toml: `[fibp]\nmax_frame_size = 200000\n[limits]\n${limits}` });
    api = new Api(broker);
    await api.ok("POST /queues", { name: "q" });
  });
  afterAll(() => broker.dispose());

  test("may open a byte at a time, stays open, and serves pipelined requests in order", async () => {
    const client = new RawHttp(broker, "");
    for (const byte of head("GET /health")) {
      client.socket.write(byte);
      if (client.socket.bytesWritten < 6) await api.fetch("/health");
    }
    await client.received(/"ok"/);
    client.socket.write(
      request("POST /api/v1/queues", '{"name":"piped"}') +
        request("POST /api/v1/queues/piped/messages", '{"payload":"in turn"}') +
        request("POST /api/v1/queues/piped/receive", "", "Connection: close"),
    );
    expect((await client.closed).match(/HTTP\/1.1 \d+|in turn/g)).toEqual([
      ...Array(4).fill("HTTP/1.1 200"),
      "in turn",
    ]);
  });

  test("may speak HTTP/1.0, ask before it sends, or offer an upgrade", async () => {
    expect(await new RawHttp(broker, "GET /health HTTP/1.0\r\n\r\n").closed).toMatch(/ 200 OK/);
    const body = '{"name":"asked"}';
    const asking = new RawHttp(
      broker,
      request("POST /api/v1/queues", body, "Expect: 100-continue").replace(body, ""),
    );
    await asking.received(/100 Continue/);
    asking.socket.write(body);
    await asking.received(/"queueId":"asked"/);
    asking.socket.write(
      request("POST /api/v1/queues", '{"name":"h2c"}', "Connection: Upgrade", "Upgrade: h2c"),
    );
    await asking.received(/"queueId":"h2c"/);
    asking.socket.destroy();
  });

  test.each([
    ["an announced body", head(ENQUEUE, "Content-Length: 200001"), /^HTTP\/1.1 413 .*max_frame_size/s],
    [
      "a chunked body that has not ended",
      `${head(ENQUEUE, "Transfer-Encoding: chunked")}fffff\r\n${"x".repeat(210_000)}`,
      /^HTTP\/1.1 413 .*max_frame_size/s,
    ],
    ["large headers", head("GET /health", `X: ${"x".repeat(17_000)}`), /^HTTP\/1.1 431 .*16384 bytes/s],
    ["malformed HTTP", "GET / nonsense\r\n\r\n", /^HTTP\/1.1 400 .*"PROTOCOL"/s],
    ["a malformed host", head("GET /", "Host: a b"), /^HTTP\/1.1 400 .*"PROTOCOL"/s],
    ["a request that never ends", "GET /health HTTP/1.1\r\n", /^HTTP\/1.1 408 .*handshake_timeout_ms/s],
    ["too many pipelined requests", POLL.repeat(5), /^$/],
  ])("is closed for %s", async (_, bytes, expected) => {
    expect(await new RawHttp(broker, bytes).closed).toMatch(expected);
    await api.statsReach("q", { activeConsumers: 0 });
  });

  test("hears why, even if it sends all of a large body first", async () => {
    expect(await api.refused("POST /queues/q/messages", { payload: "x".repeat(8_000_000) })).toMatch(/^413/);
  });

  test("is closed when it has stalled with the most, and what is answered no longer counts", async () => {
    const stalled = (bytes: number) =>
      new RawHttp(broker, head(ENQUEUE, "Content-Length: 199999") + " ".repeat(bytes));
    const [most, least] = [stalled(190_000), stalled(120_000)];
    expect(await most.closed).toMatch(/^HTTP\/1.1 413 .*max_buffered_bytes/s);
    least.socket.write('{"payload":"x"}'.padEnd(79_999));
    await least.received(/200 OK/);
    for (let sent = 2; sent <= 4; sent++) {
      least.socket.write(request(ENQUEUE, '{"payload":"x"}'.padEnd(190_000)));
      await least.received(new RegExp(`(200 OK.*){${sent}}`, "s"));
    }
    least.socket.destroy();
  });
});

test("HTTP and FIBP share max_connections", async () => {
  const broker = await scratchBroker({ toml: "[limits]\nmax_connections = 2" });
  await RawClient.open(broker.addr);
  await new RawHttp(broker, head("GET /health")).received(/"ok"/);
  expect(await new RawHttp(broker, head("GET /health")).closed).toMatch(/^HTTP\/1.1 503 .*max_connections/s);
  await expect(RawClient.open(broker.addr)).rejects.toThrow(/max_connections/);
});

test.skipIf(ON_POSTGRES)(
  "replies that are not read count as buffered, and an abandoned backup leaves no copy",
  async () => {
    const { broker, api } = await withQueue("[limits]\nmax_buffered_bytes = 20000000");
    const { id } = await api.ok("POST /queues/q/messages", { payload: "x".repeat(15_000_000) });
    const copies = () => readdirSync(broker.dataDir).filter((name) => name.startsWith("snapshot"));
    const unread = async (route: string) => {
      const client = new RawHttp(broker, head(route));
      client.socket.once("data", () => client.socket.pause());
      await client.received(/200 OK/);
      return client;
    };
    const backup = await unread("GET /api/v1/backup");
    expect(copies()).toHaveLength(1);
    backup.socket.destroy();
    await expect.poll(copies).toEqual([]);

    await unread(`GET /api/v1/queues/q/messages/${id}`);
    await unread(`GET /api/v1/queues/q/messages/${id}`);
    expect((await broker.logged(/closed a connection/)).reason).toContain("max_buffered_bytes");
  },
);

test("a shutdown finishes requests, ends polls, and waits for nobody who is idle or stuck", async () => {
  const { broker, api } = await withQueue();
  const polling = new RawHttp(broker, POLL);
  const checking = new RawHttp(broker, "GET /health HTTP/1.1\r\nHost: localhost\r\n");
  const [uploading, stuck] = [1, 2].map(
    () => new RawHttp(broker, head(ENQUEUE, "Content-Length: 15", "Expect: 100-continue")),
  );
  await Promise.all([uploading, stuck].map((client) => client.received(/100 Continue/)));
  await api.statsReach("q", { activeConsumers: 1 });

  const exited = once(broker.child, "close");
  broker.child.kill("SIGTERM");
  expect(await polling.closed).toMatch(/^HTTP\/1.1 503 .*shutting down","retryable":true/s);
  checking.socket.write("\r\n");
  uploading.socket.write('{"payload":"x"}');
  expect(await checking.closed).toMatch(/^HTTP\/1.1 503 .*"stopping"/s);
  expect(await uploading.closed).toMatch(/200 OK.*connection: close/is);
  expect((await exited)[0]).toBe(0);

  await broker.start();
  expect((await api.ok("GET /queues/q")).depth).toBe(1);
});
