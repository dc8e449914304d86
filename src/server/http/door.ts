import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { overLimit, type Refusal } from "../../wire/errors.js";
import type { BufferHolder } from "../buffer-budget.js";
import { asRefusal } from "../faults.js";
import { hangUp } from "../outbound.js";
import type { Door, Services } from "../services.js";
import { closingReply } from "./errors.js";
import { Exchange, type ExchangeHost } from "./exchange.js";
import type { HttpServer } from "./server.js";

/** How long a leaving connection has to finish sending its request and reading the reply. */
const GRACE_MS = 3000;
/** Before a client has shown a key. */
const ANONYMOUS_REQUESTS = 16;

/** One HTTP connection: serves its requests in turn, counts what it holds, and decides how it ends. */
export class HttpDoor implements Door, BufferHolder, ExchangeHost {
  leaving: Refusal | undefined;
  private server: HttpServer | undefined;
  /** The first is being served. Each has the number of bytes that had been read when its head was whole. */
  private readonly line: { exchange: Exchange; atByte: number }[] = [];
  private readBytes = 0;
  private answeredBytes = 0;
  private replyBytes = 0;
  private admitted = false;
  private closed = false;
  private grace: NodeJS.Timeout | undefined;

  /** The socket is paused, with its first bytes put back. */
  constructor(
    private readonly services: Services,
    private readonly socket: Socket,
    server: Promise<HttpServer>,
    private readonly onAdmitted: () => void,
  ) {
    socket.once("close", () => this.close());
    server.then((loaded) => this.open(loaded)).catch((error) => this.refuse(asRefusal(error, services.log)));
  }

  get lasting(): boolean {
    return this.admitted && !this.leaving;
  }

  get stalledBytes(): number {
    const working = this.line.length === 1 && this.line[0].exchange.arrived;
    return (working ? 0 : this.readBytes - this.answeredBytes) + this.replyBytes;
  }

  admit(): void {
    this.admitted = true;
    this.onAdmitted();
  }

  replying(bytes: number): void {
    this.replyBytes = bytes;
    this.account();
  }

  receive(incoming: IncomingMessage, outgoing: ServerResponse): void {
    if (this.closed) return;
    if (!this.services.keys.enabled) this.admit();
    const limit = this.admitted ? this.services.settings.limits.maxRequestsInFlight : ANONYMOUS_REQUESTS;
    if (this.line.length >= limit) {
      this.evict(overLimit("the number of pipelined requests", limit + 1, limit, "max_requests_in_flight"));
      return;
    }
    this.line.push({ exchange: new Exchange(this, incoming, outgoing), atByte: this.readBytes });
    if (this.line.length === 1) this.serveNext();
  }

  leave(reason: Refusal): void {
    if (this.leaving || this.closed) return;
    this.leaving = reason;
    this.grace = setTimeout(() => this.socket.destroy(), GRACE_MS);
    if (this.line.length > 0) this.line[0].exchange.onLeave?.(reason);
    // Anything but a shutdown is the handshake's deadline.
    else if (reason.code !== "UNAVAILABLE") this.refuse(reason, 408);
    else if (this.server && this.readBytes === this.answeredBytes) this.close();
  }

  evict(refusal: Refusal): void {
    const details = { peer: this.socket.remoteAddress, reason: refusal.message };
    this.services.log.warn(details, "closed a connection");
    // It would never get as far as the reason, and lingering would keep the bytes.
    if (this.replyBytes > 0) this.socket.destroy();
    this.refuse(refusal);
  }

  /** Closes, with the reason unless that would be taken for the reply to a request that may have been served. */
  refuse(refusal: Refusal, status?: number): void {
    const exchange = this.line[0]?.exchange;
    const answerable = !exchange || !(exchange.arrived || exchange.outgoing.headersSent);
    this.close(answerable ? closingReply(refusal, status) : "");
  }

  private open(server: HttpServer): void {
    const { socket } = this;
    if (this.closed) return;
    this.server = server;
    server.adopt(socket, this);
    // Node calls this after a last reply. Closing with a refused body unread would reset that reply away.
    socket.destroySoon = () => this.close();
    socket.prependListener("data", (chunk: Buffer) => {
      this.readBytes += chunk.length;
    });
    socket.on("data", () => this.account());
    socket.resume();
  }

  private serveNext(): void {
    const { exchange } = this.line[0];
    // Ahead of Node's own listener, which may close the connection.
    exchange.outgoing.prependOnceListener("finish", () => {
      if (this.closed) return;
      exchange.end(!this.socket.destroyed && !this.socket.errored);
      this.line.shift();
      this.answeredBytes = this.line[0]?.atByte ?? this.readBytes;
      this.replying(0);
      const next = this.line[0];
      process.nextTick(() => {
        if (this.leaving) this.close();
        else if (next && !this.closed) this.serveNext();
      });
    });
    this.server?.serve(exchange);
  }

  private account(): void {
    if (!this.closed)
      this.services.budget.report(this, this.readBytes - this.answeredBytes + this.replyBytes);
  }

  private close(lastWords = ""): void {
    if (this.socket.destroyed) clearTimeout(this.grace);
    if (this.closed) return;
    this.closed = true;
    for (const { exchange } of this.line.splice(0)) exchange.end(false);
    this.services.budget.report(this, 0);
    this.socket.removeAllListeners("data");
    hangUp(this.socket, lastWords);
  }
}
