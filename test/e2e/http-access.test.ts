import { execFile, execFileSync } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { BrokerProcess } from "../support/broker-process.js";
import { Api, head, RawHttp, request } from "../support/http.js";
import { scratchBroker, scratchFolder } from "../support/scratch.js";

describe("with API keys", () => {
  let broker: BrokerProcess;
  let root: Api;
  beforeAll(async () => {
    broker = await BrokerProcess.start({ env: { FILA_BOOTSTRAP_APIKEY: "root" } });
    root = new Api(broker, "root");
    for (const name of ["mine", "theirs"]) await root.ok("POST /queues", { name });
  });
  afterAll(() => broker.dispose());

  async function keyWith(kinds: string[], more = {}) {
    const { keyId, key } = await root.ok("POST /api-keys", { name: "test", ...more });
    await root.ok(`PUT /api-keys/${keyId}/acl`, {
      permissions: kinds.map((kind) => ({ kind, pattern: "mine" })),
    });
    return { keyId, api: new Api(broker, key) };
  }

  test("every route refuses no key, a wrong key and a key with no permission", async () => {
    const stranger = new Api(broker);
    const { api: powerless } = await keyWith([]);
    const { paths } = await stranger.ok("GET /openapi.json");
    const samples = {
      name: "n",
      config: {},
      value: "v",
      key: "k",
      durationMs: 1,
      permissions: [],
      before: "0",
      to: "0",
    };
    for (const [path, item] of Object.entries<object>(paths)) {
      for (const [method, { parameters = [], requestBody }] of Object.entries(item)) {
        const needed = parameters.find((parameter) => parameter.in === "query" && parameter.required);
        const query = needed ? `?${needed.name}=k` : "";
        const route = `${method.toUpperCase()} ${path.slice(7).replace(/\{\w+\}/g, "mine")}${query}`;
        const required = requestBody?.content["application/json"].schema.required;
        let body = required && Object.fromEntries(required.map((name) => [name, samples[name]]));
        if (route === "POST /transactions") body = { enqueues: [{ queue: "mine", payload: "x" }] };
        expect(await stranger.refused(route, body), route).toMatch(/^401 .*Authorization: Bearer/);
        expect(await new Api(broker, "wrong").refused(route, body), route).toMatch(/^401 UNAUTHENTICATED/);
        expect(await powerless.refused(route, body), route).toMatch(/^403 PERMISSION_DENIED/);
      }
    }
    expect((await stranger.fetch("/metrics")).headers.get("www-authenticate")).toBe("Bearer");
    expect((await powerless.fetch("/metrics")).status).toBe(403);
    expect(await (await stranger.fetch("/health")).json()).toMatchObject({ status: "ok", auth: true });
  });

  test("a key reaches its own queues, in metrics too, until it is revoked", async () => {
    const { keyId, api } = await keyWith(["produce", "admin"]);
    expect((await root.ok(`GET /api-keys/${keyId}/acl`)).permissions).toHaveLength(2);
    expect((await root.ok("GET /api-keys")).keys).toContainEqual(expect.objectContaining({ keyId }));
    await api.ok("POST /queues/mine/messages", { payload: "x" });
    expect(await api.refused("POST /queues/theirs/messages", { payload: "x" })).toMatch(
      /lacks produce:theirs/,
    );
    const metrics = await (await api.fetch("/metrics")).text();
    expect(metrics).toContain('fila_queue_depth{queue="mine"} 1');
    expect(metrics).not.toContain("theirs");
    await api.ok("POST /queues/mine/purge");
    await root.ok(`DELETE /api-keys/${keyId}`);
    expect(await api.refused("GET /queues")).toMatch(/^401/);
  });

  test.each([
    ["is revoked", /^401/, (keyId) => root.ok(`DELETE /api-keys/${keyId}`)],
    ["loses the permission", /^403/, (keyId) => root.ok(`PUT /api-keys/${keyId}/acl`, { permissions: [] })],
  ])("a waiting poll ends when its key %s", async (_, expected, change) => {
    const { keyId, api } = await keyWith(["consume"]);
    const waiting = api.refused("POST /queues/mine/receive", { waitMs: 60_000 });
    await root.statsReach("mine", { activeConsumers: 1 });
    await change(keyId);
    expect(await waiting).toMatch(expected);
  });

  test("a waiting poll ends when its key expires", async () => {
    const { api } = await keyWith(["consume"], { expiresAtMs: Date.now() + 1500 });
    expect(await api.refused("POST /queues/mine/receive", { waitMs: 600_000 })).toMatch(/^401/);
  });

  test("a stranger is refused before its body, and keeps no connection", async () => {
    const announced = head(
      "POST /api/v1/queues/mine/messages",
      "Content-Length: 999999",
      "Expect: 100-continue",
    );
    expect(await new RawHttp(broker, announced).closed).toMatch(/^HTTP\/1.1 401/);
    expect(await new RawHttp(broker, head("GET /health")).closed).toMatch(/^HTTP\/1.1 200/);
  });

  test("any host name will do", async () => {
    const headers = ["Host: fila.test", "Authorization: bearer root", "Connection: close"];
    expect(await new RawHttp(broker, head("GET /api/v1/queues", ...headers)).closed).toMatch(
      /^HTTP\/1.1 200/,
    );
  });
});

describe("without API keys", () => {
  let broker: BrokerProcess;
  beforeAll(async () => {
    broker = await BrokerProcess.start({ env: { FILA_HTTP_ALLOWED_HOSTS: "fila, Queue.test" } });
    await new Api(broker).ok("POST /queues", { name: "q" });
  });
  afterAll(() => broker.dispose());

  const statusOf = async (route: string, ...headers: string[]) =>
    Number(
      (await new RawHttp(broker, request(route, "", ...headers, "Connection: close")).closed).slice(9, 12),
    );

  test.each([
    [200, ["Host: [::1]:5555"]],
    [200, ["Host: 127.0.0.1"]],
    [200, ["Host: fila:5555"]],
    [200, ["Host: queue.test."]],
    [200, ["Host: localhost:1", "Origin: http://localhost:1"]],
    [200, ["Origin: https://proxy.test", "Sec-Fetch-Site: same-origin"]],
    [403, ["Host: rebound.test:5555", "Origin: http://rebound.test:5555", "Sec-Fetch-Site: same-origin"]],
    [403, ["Host: localhost.rebound.test"]],
    [403, ["Host: 127.0.0.1.rebound.test"]],
    [403, ["Origin: http://page.test"]],
    [403, ["Origin: null"]],
    [403, ["Host: localhost:1", "Origin: http://localhost:2"]],
    [403, ["Sec-Fetch-Site: same-site"]],
    [403, ["Sec-Fetch-Site: cross-site"]],
  ])("%i for %j", async (status, headers) => {
    expect(await statusOf("POST /api/v1/queues/q/purge", ...headers)).toBe(status);
    expect(await statusOf("GET /metrics", ...headers)).toBe(status);
    expect(await statusOf("GET /health", ...headers)).toBe(200);
  });

  test("the dashboard can be linked to, and is served under a strict policy from its own folder alone", async () => {
    expect(await statusOf("GET /", "Sec-Fetch-Site: cross-site")).toBe(200);
    for (const [path, type] of Object.entries({
      "/": "html",
      "/assets/app.js": "javascript",
      "/assets/app.css": "css",
    })) {
      const { headers } = await new Api(broker).fetch(path, { method: "HEAD" });
      expect(headers.get("content-type")).toBe(`text/${type}; charset=utf-8`);
      expect(headers.get("x-content-type-options")).toBe("nosniff");
      expect(headers.get("content-security-policy")).toMatch(
        /^default-src 'self'; .*frame-ancestors 'none'$/,
      );
    }
    for (const path of ["none.js", "../../../package.json", "..%2f..%2f..%2fpackage.json", ""])
      expect(await statusOf(`GET /assets/${path}`), path).toBe(404);
  });
});

test("HTTP runs inside TLS, client certificates included, and plaintext is told so", async () => {
  const cwd = scratchFolder();
  const words =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=fila -keyout key -out cert";
  execFileSync("openssl", [...words.split(" "), "-addext", "subjectAltName=IP:127.0.0.1"], {
    cwd,
    stdio: "pipe",
  });
  const [cert, key] = ["cert", "key"].map((name) => JSON.stringify(join(cwd, name)));
  const { addr } = await scratchBroker({
    toml: `[tls]\ncert_file = ${cert}\nkey_file = ${key}\nca_file = ${cert}`,
  });
  const curl = async (line: string) =>
    (
      await promisify(execFile)("curl", ["-sS", "--noproxy", "*", "-w", "%{http_code}", ...line.split(" ")], {
        cwd,
      })
    ).stdout;

  const create = `--cacert cert https://${addr}/api/v1/queues -d {"name":"q"}`;
  await expect(curl(create)).rejects.toThrow(/curl: \(\d+\)/);
  expect(await curl(`--cert cert --key key ${create}`)).toBe('{"queueId":"q"}\n200');
  expect(await curl(`--cert cert --key key ${create}`)).toMatch(/ALREADY_EXISTS.*\n409$/);
  expect(await curl(`http://${addr}/health`)).toMatch(/tls required: use https:.*\n400$/);
});
