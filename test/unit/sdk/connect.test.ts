import type { Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { ConnectionError, FilaClient } from "../../../clients/typescript/src/index.js";
import { parseAddress, parseSettings } from "../../../clients/typescript/src/settings.js";
import { handshake } from "../../../src/wire/frame.js";
import { listen } from "./support/loopback.js";

async function failureAgainst(serve: (socket: Socket) => void, options = {}) {
  const server = await listen(serve);
  onTestFinished(server.close);
  return FilaClient.connect(server.addr, options).catch((error) => error);
}

test.each([
  ["broker.example", "broker.example", 5555],
  ["10.0.0.1:80", "10.0.0.1", 80],
  ["[::1]:7", "::1", 7],
])("the address %s is read", (text, host, port) => {
  expect(parseAddress(text)).toMatchObject({ host, port });
});

test.each(["", "host:", "host:0", "host:65536", "http://host:1", "::1", "[x]:1", "a b:1"])(
  "the address %j is refused",
  (text) => expect(() => parseAddress(text)).toThrow(/must be HOST:PORT/),
);

test.each([
  [{ apikey: "k" }, /unknown name "apikey".*apiKey/],
  [{ apiKey: 12345 }, /^apiKey must be a string$/],
  [{ connectTimeoutMs: 2 ** 31 }, /connectTimeoutMs must be a whole number/],
  [{ reconnect: "no" }, /reconnect must be true or false/],
  [{ tls: { ca: "ca.pem" } }, /tls.ca must be the contents of a PEM file/],
  [{ tls: { cert: "-----BEGIN X" } }, /must be given together/],
  [{ tls: { cert: "-----BEGIN X", key: "-----BEGIN X" } }, /cannot be used/],
  [{ tls: { rejectUnauthorized: false } }, /unknown name "rejectUnauthorized"/],
])("the options %j are refused", (options, text) => {
  expect(() => parseSettings(options as object)).toThrow(text);
});

test("a port where nothing listens fails at once", async () => {
  const server = await listen(() => {});
  await server.close();
  const error = await FilaClient.connect(server.addr).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(ConnectionError);
  expect(error).toMatchObject({ code: "CONNECTION", retryable: true });
  expect(error.message).toContain(`${server.addr}: connection refused; start the broker`);
});

test("another service is named as such, and never sees the API key", async () => {
  let heard = "";
  const serve = (socket: Socket) =>
    socket.on("data", (chunk) => {
      heard += chunk;
      socket.write("HTTP/1.1 400 Bad Request\r\n\r\n");
    });
  const error = await failureAgainst(serve, { apiKey: "secret" });
  expect(error).toMatchObject({ code: "PROTOCOL", message: expect.stringContaining("not a Fila broker") });
  expect(heard).toBe("FIBP\x01\x01");
});

test("a silent service runs into the timeout", async () => {
  const error = await failureAgainst(() => {}, { connectTimeoutMs: 50 });
  expect(error).toMatchObject({ code: "CONNECTION", message: expect.stringContaining("within 50 ms") });
});

test("a broker that knows only FIBP 1.0 is refused", async () => {
  const error = await failureAgainst((socket) => socket.write(handshake(0)));
  expect(error).toMatchObject({ code: "UNSUPPORTED", message: expect.stringContaining("FIBP 1.0") });
});
