import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { isOpenToAll } from "../../src/server/addresses.js";
import { Cli } from "../support/cli.js";
import { diagnosis } from "../support/diagnosis.js";
import { cat, frame, hex, list, record, str } from "../support/raw-bytes.js";
import { codes, OP, RawClient } from "../support/raw-client.js";
import { scratchBroker } from "../support/scratch.js";

const folder = mkdtempSync(join(tmpdir(), "fila-"));
const pem = (name: string) => readFileSync(join(folder, name));
const identity = (name: string) => ({ ca: pem("ca.pem"), cert: pem(`${name}.pem`), key: pem(`${name}.key`) });
const section = (files: Record<string, string>) =>
  Object.entries({ cert_file: "server.pem", key_file: "server.key", ...files }).reduce(
    (toml, [key, name]) => `${toml}${key} = ${JSON.stringify(join(folder, name))}\n`,
    "[tls]\n",
  );

beforeAll(() => {
  const signed =
    "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
  const each = {
    ca: "-days 90",
    outsider: "-days 1",
    server: `-days 90 ${signed}`,
    client: `-days 90 ${signed}`,
  };
  for (const [name, rest] of Object.entries(each)) {
    const words = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.pem ${rest}`;
    execFileSync("openssl", words.split(" "), { cwd: folder, stdio: "pipe" });
  }
  for (const words of [
    "x509 -in ca.pem -outform der -out ca.der",
    "pkey -in server.key -outform der -out key.der",
    "x509 -in outsider.pem -signkey outsider.key -days 0 -out expired.pem",
    "genpkey -algorithm ed25519 -out other-kind.key",
  ])
    execFileSync("openssl", words.split(" "), { cwd: folder, stdio: "pipe" });
});
afterAll(() => rmSync(folder, { recursive: true }));

test("TLS carries messages and a half-close, and turns plaintext and stalled handshakes away", async () => {
  const broker = await scratchBroker({ toml: `${section({})}[limits]\nhandshake_timeout_ms = 1500` });
  const tls = { ca: pem("ca.pem") };
  const stalled = new RawClient(broker.addr);
  stalled.send(hex("160301"));
  await expect(RawClient.open(broker.addr)).rejects.toThrow(/^closed: tls required$/);

  const client = await RawClient.open(broker.addr, { tls });
  await client.create("q");
  await client.consume("q", 1);
  const hasty = new RawClient(broker.addr, { tls });
  hasty.socket.end(
    cat(hex("464942500100"), frame(OP.ENQUEUE, 1, cat(str("q"), list([record("x".repeat(3_000_000))])))),
  );
  expect(codes(hasty.results(await hasty.reply(1), true))).toEqual([0]);
  const held = await client.take(1);
  expect(held[0].payload).toHaveLength(3_000_000);
  await stalled.closed;
  expect(codes(await client.settle(OP.ACK, held))).toEqual([0]);

  const midway = new RawClient(broker.addr);
  midway.send(hex("160301"));
  await once(midway.socket, "connect");
  for (const _turn of [1, 2]) await client.request(OP.HEARTBEAT);
  expect(await broker.stop()).toBe(0);
  expect(await client.goodbye()).toContain("shutting down");
  await midway.closed;
  expect(midway.socket.bytesRead).toBe(0);
});

test("mutual TLS admits only the authority's certificates, and logs why not", async () => {
  const broker = await scratchBroker({ toml: section({ ca_file: "ca.pem" }) });
  for (const maxVersion of ["TLSv1.3", "TLSv1.2"] as const) {
    for (const tls of [identity("outsider"), { ca: pem("ca.pem") }])
      await expect(RawClient.open(broker.addr, { tls: { ...tls, maxVersion } })).rejects.toThrow("closed");
    await (await RawClient.open(broker.addr, { tls: { ...identity("client"), maxVersion } })).request(
      OP.HEARTBEAT,
    );
  }
  expect((await broker.logged(/TLS handshake failed/)).error).toMatch(/SELF_SIGNED/);
});

test("a wrong file stops the start, and the doctor names it too", async () => {
  await expect(scratchBroker({ toml: section({ key_file: "client.key" }) })).rejects.toThrow("key_file");
  const certificates = async (files: Record<string, string>) =>
    (await diagnosis(folder, section(files))).certificates;
  expect(await certificates({})).toMatch(/^ok/);
  expect(await certificates({ ca_file: "outsider.pem" })).toMatch(/^warning/);
  expect(await certificates({ cert_file: "missing.pem" })).toMatch(/^failed.*cert_file/);
  expect(await certificates({ ca_file: "ca.key" })).toMatch(/^failed.*ca_file/);
  expect(await certificates({ key_file: "other-kind.key" })).toMatch(/^failed.*key_file.* is not the key of/);
  for (const [name, file] of Object.entries({ cert_file: "ca.der", ca_file: "ca.der", key_file: "key.der" }))
    expect(await certificates({ [name]: file })).toMatch(
      new RegExp(`^failed.*${name} .*${file}.*convert it to PEM`),
    );
});

test("an expired certificate is logged, and the command says what is wrong with it or with its own files", async () => {
  const broker = await scratchBroker({
    toml: section({ cert_file: "expired.pem", key_file: "outsider.key" }),
  });
  expect(await broker.logged(/cert_file expired on/)).toMatchObject({ level: 40 });
  const fails = (files: Record<string, string>) =>
    new Cli(broker).fails([
      "queue",
      "list",
      ...Object.entries(files).flatMap(([flag, name]) => [flag, join(folder, name)]),
    ]);
  expect(
    await Promise.all([
      fails({ "--tls-ca-cert": "expired.pem" }),
      fails({ "--tls-ca-cert": "ca.der" }),
      fails({ "--tls-cert": "client.pem", "--tls-key": "other-kind.key" }),
    ]),
  ).toEqual([
    expect.stringMatching(/has expired\); renew it/),
    expect.stringMatching(/--tls-ca-cert .*ca\.der.*convert it to PEM/),
    expect.stringMatching(/--tls-key .* is not the key of --tls-cert/),
  ]);
});

test("the warning is for addresses beyond loopback that ask for neither a key nor a certificate", async () => {
  const none = { auth: undefined, tls: undefined };
  for (const addr of ["127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "::1", "[::ffff:127.0.0.1]:1", "localhost"])
    expect(isOpenToAll(addr, none), addr).toBe(false);
  for (const addr of ["0.0.0.0:1", "[::]:1", "::", "192.0.2.1:1", "127.example"])
    expect(isOpenToAll(addr, none), addr).toBe(true);

  const access = async (toml: string, env = {}) =>
    (await diagnosis(folder, toml, { FILA_LISTEN_ADDR: "0.0.0.0:5555", ...env })).access;
  expect(await access(section({}))).toMatch(/^warning: anyone/);
  expect(await access("", { FILA_BOOTSTRAP_APIKEY: "k" })).toMatch(/^warning: API keys cross/);
  expect(await access(section({ ca_file: "ca.pem" }))).toMatch(/^ok/);
});
