/** A health check from the broker's own machine. It needs no API key and no client certificate. */
import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { isIPv6, type Socket, connect as tcpConnect } from "node:net";
import { json } from "node:stream/consumers";
import { connect as tlsConnect } from "node:tls";
import { systemReason } from "../text/system-error.js";
import type { Settings } from "./settings.js";

const TIMEOUT_MS = 5000;
const LOOPBACK_FOR: Record<string, string> = { "0.0.0.0": "127.0.0.1", "::": "::1" };

/** Resolves with a line to show, or rejects with the reason why the broker is not healthy. */
export async function probe({ fibp, tls }: Settings): Promise<string> {
  const { port } = fibp;
  if (port === 0) throw new Error("the settings leave the port to chance; name the broker's with --listen");
  const host = LOOPBACK_FOR[fibp.host] ?? fibp.host;
  const addr = `${isIPv6(host) ? `[${host}]` : host}:${port}`;
  // The certificate names the broker as others see it, and nothing secret is sent.
  const socket: Socket = tls
    ? tlsConnect({ host, port, rejectUnauthorized: false })
    : tcpConnect({ host, port });
  const timer = setTimeout(
    () => socket.destroy(new Error(`no answer within ${TIMEOUT_MS / 1000}s`)),
    TIMEOUT_MS,
  );
  try {
    await once(socket, tls ? "secureConnect" : "connect");
    if (tls?.caFile)
      return `The broker at ${addr} answers a TLS handshake; /health needs a client certificate`;
    const request = get(`http://${addr}/health`, { createConnection: () => socket });
    const [response] = (await once(request, "response")) as [IncomingMessage];
    if (response.statusCode !== 200) throw new Error(`/health answered ${response.statusCode}`);
    const { status } = (await json(response)) as { status: string };
    return `The broker at ${addr} answers: ${status}`;
  } catch (error) {
    throw new Error(`the broker at ${addr} is not healthy: ${systemReason(error)}`);
  } finally {
    clearTimeout(timer);
    socket.destroy();
  }
}
