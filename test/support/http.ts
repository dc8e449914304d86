/** Two HTTP clients for tests: fetch, and a bare socket for what fetch will not send. */
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { BrokerProcess } from "./broker-process.js";

export class Api {
  constructor(
    private readonly broker: BrokerProcess,
    private readonly key?: string,
  ) {}

  fetch(path: string, init: RequestInit = {}): Promise<Response> {
    const headers = { ...(this.key && { authorization: `Bearer ${this.key}` }), ...init.headers };
    return fetch(`http://${this.broker.addr}${path}`, { ...init, headers });
  }

  /** `route` is "METHOD /path" under /api/v1. A body of text or bytes is sent as it is. */
  async send(route: string, body?: unknown) {
    const [method, path] = route.split(" ");
    const raw = typeof body === "string" || body instanceof Buffer ? body : JSON.stringify(body);
    const response = await this.fetch(`/api/v1${path}`, { method, body: raw });
    return { status: response.status, headers: response.headers, body: JSON.parse(await response.text()) };
  }

  async ok(route: string, body?: unknown) {
    const reply = await this.send(route, body);
    if (reply.status !== 200) throw new Error(`${route}: ${reply.status} ${JSON.stringify(reply.body)}`);
    return reply.body;
  }

  /** "STATUS CODE message" of a request that must fail. */
  async refused(route: string, body?: unknown): Promise<string> {
    const reply = await this.send(route, body);
    if (reply.status === 200) throw new Error(`${route} should have been refused`);
    return `${reply.status} ${reply.body.error.code} ${reply.body.error.message}`;
  }

  /** Resolves with the queue's stats once they have these values. HTTP has no event to wait on. */
  async statsReach(queue: string, wanted: Record<string, number>) {
    for (;;) {
      const stats = await this.ok(`GET /queues/${queue}`);
      if (Object.entries(wanted).every(([name, value]) => stats[name] === value)) return stats;
    }
  }
}

export function head(route: string, ...headers: string[]): string {
  const host = headers.some((header) => header.startsWith("Host:")) ? [] : ["Host: localhost"];
  return [`${route} HTTP/1.1`, ...host, ...headers, "", ""].join("\r\n");
}

export function request(route: string, body: string, ...headers: string[]): string {
  return head(route, `Content-Length: ${Buffer.byteLength(body)}`, ...headers) + body;
}

export class RawHttp {
  readonly socket: Socket;
  /** Resolves with all that the broker sent. */
  readonly closed: Promise<string>;
  text = "";

  constructor(broker: BrokerProcess, bytes: string) {
    const [host, port] = broker.addr.split(":");
    this.socket = connect({ host, port: Number(port), noDelay: true });
    this.socket.setEncoding("utf8").on("error", () => {});
    this.socket.on("data", (text) => {
      this.text += text;
    });
    this.closed = new Promise((resolve) => this.socket.once("close", () => resolve(this.text)));
    this.socket.write(bytes);
  }

  async received(pattern: RegExp): Promise<string> {
    while (!pattern.test(this.text)) {
      const outcome = await Promise.race([once(this.socket, "data"), this.closed]);
      if (typeof outcome === "string" && !pattern.test(outcome))
        throw new Error(`closed without sending ${pattern}: ${outcome}`);
    }
    return this.text;
  }
}
