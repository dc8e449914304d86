import { execFileSync } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createServer } from "node:tls";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { FilaClient } from "../../clients/typescript/src/index.js";
import { Refusal } from "../../src/wire/errors.js";
import { fibp11 } from "../../src/wire/fibp11.js";
import { beginFrame, endFrame, handshake, Op } from "../../src/wire/frame.js";
import { Writer } from "../../src/wire/writer.js";
import { BrokerProcess } from "../support/broker-process.js";
import { readFrames } from "../unit/sdk/support/loopback.js";
import { connectForTest, receiveOne, texts } from "../unit/sdk/support/scene.js";

const folder = mkdtempSync(join(tmpdir(), "fila-tls-"));

function selfSigned(name: string) {
  const [certFile, keyFile] = [join(folder, `${name}.pem`), join(folder, `${name}.key`)];
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=${name}`;
  const rest = ["-addext", `subjectAltName=DNS:${name}`, "-out", certFile, "-keyout", keyFile];
  execFileSync("openssl", [...request.split(" "), ...rest], { stdio: "pipe" });
  return { certFile, keyFile, cert: readFileSync(certFile), key: readFileSync(keyFile, "utf8") };
}

const [server, user, stranger] = ["broker.test", "user.test", "stranger.test"].map(selfSigned);
const trusting = { ca: server.cert, servername: "broker.test" };
const identified = { ...trusting, cert: user.cert, key: user.key };
let plain: BrokerProcess;
let mutual: BrokerProcess;

beforeAll(async () => {
  const toml = `[tls]\ncert_file = '${server.certFile}'\nkey_file = '${server.keyFile}'\nca_file = '${user.certFile}'`;
  [plain, mutual] = await Promise.all([BrokerProcess.start(), BrokerProcess.start({ toml })]);
});

afterAll(async () => {
  await Promise.all([plain?.dispose(), mutual?.dispose()]);
  rmSync(folder, { recursive: true });
});

test("a client with a trusted certificate works over mutual TLS", async () => {
  const client = await connectForTest(mutual.addr, { tls: identified });
  await client.admin.createQueue("q");
  await client.enqueue("q", null, "private");
  expect(texts([await receiveOne(client, "q")])).toEqual(["private"]);
});

test.each([
  ["no TLS", false, /requires TLS; connect with TLS on/],
  ["no authority", true, /not trusted.*give the CA certificate/],
  ["another name", { ...identified, servername: "other.test" }, /a name that the certificate lists/],
  ["no certificate", trusting, /give a client certificate/],
  ["a stranger's certificate", { ...trusting, cert: stranger.cert, key: stranger.key }, /that it trusts/],
])("a client with %s is told what to do", async (_, tls, advice) => {
  const failure = { code: "TLS", message: expect.stringMatching(advice) };
  await expect(FilaClient.connect(mutual.addr, { tls })).rejects.toMatchObject(failure);
});

test("a key of another type than its certificate is refused before connecting", async () => {
  const key = generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem" });
  await expect(FilaClient.connect(mutual.addr, { tls: { ...identified, key } })).rejects.toThrow(
    "the key is not this certificate's",
  );
});

test("a hint is followed over TLS, and only to a host that the certificate names", async () => {
  const { cert, key } = selfSigned("localhost");
  const standby = createServer({ cert, key }, (socket) => {
    socket.on("error", () => {}).write(handshake(1));
    readFrames(socket, ({ op, correlation }) => {
      const writer = new Writer();
      const mark = beginFrame(writer, op === Op.AUTH ? op : Op.ERROR, correlation);
      if (op === Op.AUTH) fibp11.writeBrokerInfo(writer, {});
      else fibp11.writeError(writer, new Refusal("WRONG_BROKER", `leader_hint:${mutual.addr}`));
      endFrame(writer, mark);
      socket.write(writer.take());
    });
  });
  await once(standby.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void standby.close());
  const tls = { ca: `${cert}${server.cert}`, cert: user.cert, key: user.key };
  const { port } = standby.address() as AddressInfo;
  const client = await connectForTest(`localhost:${port}`, { tls, reconnect: false });
  const failure = {
    code: "TLS",
    message: expect.stringMatching(/127.0.0.1.*a name that the certificate lists/),
  };
  await expect(client.enqueue("q", null, "")).rejects.toMatchObject(failure);
});

test("TLS to a broker without it is told so", async () => {
  const failure = { code: "TLS", message: expect.stringContaining("does not offer TLS") };
  await expect(FilaClient.connect(plain.addr, { tls: true })).rejects.toMatchObject(failure);
});
