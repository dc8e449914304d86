import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { parseRetryAfter } from "../../src/cli/push-target.js";
import { backoffMs } from "../../src/cli/pusher.js";
import { Cli } from "../support/cli.js";
import { useScene } from "../unit/sdk/support/scene.js";

const scene = useScene();

interface Call {
  path: string | undefined;
  headers: IncomingHttpHeaders;
  body: Buffer;
  atMs: number;
  response: ServerResponse;
}

/** A service that leaves each answer to the test. */
async function mockService() {
  const calls: Call[] = [];
  const server = createServer(async (request, response) => {
    const { url: path, headers } = request;
    calls.push({ path, headers, body: await buffer(request), atMs: performance.now(), response });
    server.emit("call");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => server.close().closeAllConnections();
  onTestFinished(close);
  const call = async (index: number) => {
    while (calls.length <= index) await once(server, "call");
    return calls[index];
  };
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/jobs`, calls, call, close };
}

async function pushing(queue: string, flags = "", env = {}) {
  const service = await mockService();
  const push = new Cli(scene.broker, env).start(`push ${queue} --url ${service.url} ${flags}`.trim());
  onTestFinished(() => void push.child.kill("SIGKILL"));
  return { ...service, push };
}

async function deadLetterError(queue: string) {
  await scene.statsBecome(`${queue}.dlq`, { depth: 1 });
  return (await scene.client.admin.listMessages(`${queue}.dlq`)).messages[0].metadata.lastError;
}

test("posts the exact payload, and a message's headers set no request header", async () => {
  const queue = await scene.queue(0, { keyHeader: "tenant" });
  const headers = {
    tenant: "é\r\nx-key: 1",
    authorization: "Bearer theirs",
    Host: "elsewhere",
    "content-length": "1",
    "content-type": "text/html",
    "fila-message-id": "forged",
    "a\r\nx-name": "b\r\nx-value: 😀\u007f",
  };
  const payload = Buffer.from([0, 255, 13, 10]);
  const id = await scene.client.enqueue(queue, headers, payload);
  const { call, url } = await pushing(queue, "--header X-Env=test", {
    FILA_PUSH_AUTHORIZATION: "Bearer ours",
  });
  const { body, response, headers: sent } = await call(0);
  expect(body).toEqual(payload);
  expect({ ...sent, "fila-headers": JSON.parse(sent["fila-headers"] as string) }).toEqual({
    host: new URL(url).host,
    connection: "keep-alive",
    authorization: "Bearer ours",
    "x-env": "test",
    "content-length": "4",
    "content-type": "application/octet-stream",
    "fila-queue": queue,
    "fila-message-id": id,
    "fila-fairness-key": "%C3%A9%0D%0Ax-key%3A%201",
    "fila-attempt-count": "0",
    "fila-headers": headers,
  });
  response.writeHead(204).end();
  await scene.statsBecome(queue, { depth: 0, counters: { acked: 1 } });
});

test.each<[string, (response: ServerResponse) => unknown, string]>([
  [
    "an error",
    (r) => r.writeHead(500).end(`no${"!".repeat(999)}`),
    `HTTP 500 Internal Server Error: no${"!".repeat(198)}`,
  ],
  ["a redirect", (r) => r.writeHead(307, { location: "/other" }).end(), "HTTP 307 Temporary Redirect"],
  ["silence", () => {}, "no answer within 1s"],
  ["a hang-up", (r) => r.destroy(), "socket hang up"],
])("nacks on %s, with the reason", async (_, answer, error) => {
  const queue = await scene.queue(1, { maxAttempts: 1 });
  const { call, calls } = await pushing(queue, "--timeout 1s");
  answer((await call(0)).response);
  expect(await deadLetterError(queue)).toBe(error);
  expect(calls).toHaveLength(1);
});

test("--no-response-body keeps the service's words out of the stored error", async () => {
  const queue = await scene.queue(1, { maxAttempts: 1 });
  const { call } = await pushing(queue, "--no-response-body");
  (await call(0)).response.writeHead(422, "secret").end("secret");
  expect(await deadLetterError(queue)).toBe("HTTP 422");
});

test("acks a 2xx whose body never ends", async () => {
  const queue = await scene.queue(1);
  const { call } = await pushing(queue, "--timeout 1s");
  (await call(0)).response.write("and so on");
  await scene.statsBecome(queue, { counters: { acked: 1, nacked: 0 } });
});

test("does not run through the queue while the service is down", async () => {
  const queue = await scene.queue(500, { maxAttempts: 1 });
  const { close, push } = await pushing(queue, "--json");
  close();
  expect(await deadLetterError(queue)).toMatch(/^cannot reach 127\.0\.0\.1:\d+: .*ECONNREFUSED/);
  await scene.statsBecome(queue, { activeConsumers: 0 });
  push.child.kill("SIGTERM");
  expect(JSON.parse((await push.exited).stdout).failed).toBeLessThan(50);
});

test("Retry-After on a 429 holds every request; on a 500, only that message", async () => {
  const queue = await scene.queue(3);
  const { call } = await pushing(queue);
  (await call(0)).response
    .writeHead(500, { "retry-after": new Date(Date.now() + 3_600_000).toUTCString() })
    .end();
  const second = await call(1);
  expect(`${second.body}`).toBe("1");
  const [{ code, waitMs }] = (await scene.client.admin.explainKey(queue, "default")).reasons.slice(-1);
  expect([code, Math.ceil((waitMs as number) / 60_000)]).toEqual(["retry", 60]);
  second.response.writeHead(429, { "retry-after": "1" }).end();
  expect((await call(2)).atMs - second.atMs).toBeGreaterThanOrEqual(990);
});

test("a short Retry-After does not bring a retry forward", async () => {
  expect([0, 1, 2, 10, 11, 5000].map(backoffMs)).toEqual([0, 100, 200, 51_200, 60_000, 60_000]);
  const queue = await scene.queue(1);
  for await (const message of scene.client.consume(queue, { limit: 11 }))
    await message.nack("no", { delayMs: 0 });
  const { call } = await pushing(queue);
  (await call(0)).response.writeHead(429, { "retry-after": "1" }).end();
  await scene.statsBecome(queue, { counters: { nacked: 12 } });
  const { reasons } = await scene.client.admin.explainKey(queue, "default");
  expect(reasons.at(-1)?.waitMs).toBeGreaterThan(30_000);
});

test.each([
  ["120", 120_000],
  ["Sun, 06 Nov 1994 08:49:37 GMT", 37_000],
  ["Sunday, 06-Nov-94 08:49:37 GMT", 37_000],
  ["Sun Nov  6 08:49:37 1994", 37_000],
  ["9".repeat(400), 3650 * 86_400_000],
  ...["0", "-5", "", "soon 2050", "Sun, 06 Nov 1994 08:00:00 GMT"].map((text) => [text, undefined] as const),
])("Retry-After: %s", (text, waitMs) => {
  expect(parseRetryAfter(text, Date.UTC(1994, 10, 6, 8, 49))).toBe(waitMs);
});

test("a batch is a JSON array that is settled as one", async () => {
  const queue = await scene.queue(3);
  const { call } = await pushing(queue, "--batch 3");
  (await call(0)).response.writeHead(503, { "retry-after": "0.05" }).end();
  const { headers, body, response } = await call(1);
  expect(headers["content-type"]).toBe("application/json");
  expect(JSON.parse(`${body}`)).toMatchObject(
    ["0", "1", "2"].map((payload) => ({
      payload,
      attemptCount: 1,
      lastError: "HTTP 503 Service Unavailable",
    })),
  );
  response.end();
  await scene.statsBecome(queue, { depth: 0, counters: { acked: 3, nacked: 3 } });
});

test("Ctrl-C finishes the requests under way and starts no more", async () => {
  const queue = await scene.queue(10);
  const { call, calls, push } = await pushing(queue, "--concurrency 3");
  await call(2);
  push.child.kill("SIGINT");
  await scene.statsBecome(queue, { activeConsumers: 0, inFlight: 3 });
  for (const { response } of calls) response.end();
  expect(await push.exited).toMatchObject({
    code: 0,
    stdout: "The service accepted 3 messages; 0 attempts failed\n",
  });
  expect(await scene.stats(queue)).toMatchObject({
    pending: 7,
    counters: { delivered: 3, acked: 3, lost: 0 },
  });
});

test("bad flags and a missing queue are one-line errors", async () => {
  const fila = new Cli(scene.broker);
  const { url } = await mockService();
  const cases = [
    ["--url 127.0.0.1/jobs", "http or https URL"],
    [`--url ${url} --header Content-Length=1`, "cannot set content-length"],
    [`--url ${url} --header a=b\nc`, "HTTP does not allow"],
    [`--url ${url} --timeout 0`, "from 1ms to 24d"],
    [`--url ${url} --batch-wait 1s`, "needs --batch"],
  ];
  await Promise.all(
    cases.map(async ([flags, text]) => expect(await fila.fails(`push q ${flags}`)).toMatch(text)),
  );
  expect(await fila.run(`push missing --url ${url}`)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/error: queue.*missing/),
  });
});

test("goes on after the broker restarts, and stops while it is away", async () => {
  const queue = await scene.queue(1);
  const { call, push } = await pushing(queue);
  const first = await call(0);
  await Promise.all([once(first.response, "close"), scene.broker.restart("SIGKILL")]);
  (await call(1)).response.end();
  await scene.statsBecome(queue, { depth: 0 });
  await scene.broker.stop();
  push.child.kill("SIGINT");
  expect(await push.exited).toMatchObject({ code: 0, stderr: expect.stringContaining("Reconnected") });
  await scene.broker.start();
});
