import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { getRequestListener } from "@hono/node-server";
import { Refusal } from "../../wire/errors.js";
import type { Services } from "../services.js";
import { createApp } from "./app.js";
import type { HttpDoor } from "./door.js";
import { errorJson } from "./errors.js";
import type { Exchange } from "./exchange.js";

const HEAD_BYTES = 16 * 1024;
/** Longer than the minute for which load balancers keep a connection, so that they are the ones to close it. */
const IDLE_MS = 75_000;

/** Node's HTTP parser and the app, for sockets that the listener has accepted. It binds no port. */
export class HttpServer {
  private readonly server: Server;
  private readonly doors = new WeakMap<Duplex, HttpDoor>();
  private readonly exchanges = new WeakMap<object, Exchange>();
  private readonly respond: (incoming: IncomingMessage, outgoing: ServerResponse) => Promise<void>;

  constructor(services: Services) {
    const app = createApp(services);
    this.respond = getRequestListener(
      (request, { incoming }) => app.fetch(request, { exchange: this.exchanges.get(incoming) }),
      {
        // For HTTP/1.0, which health checkers still speak.
        hostname: "localhost",
        // The broker may be embedded in a program that uses fetch.
        overrideGlobalObjects: false,
        autoCleanupIncoming: false,
        errorHandler: (error) =>
          Response.json(errorJson(malformed(error as Error)), {
            status: 400,
            headers: { Connection: "close" },
          }),
      },
    );
    const receive = (incoming: IncomingMessage, outgoing: ServerResponse): void =>
      this.doors.get(incoming.socket)?.receive(incoming, outgoing);
    this.server = createServer({ maxHeaderSize: HEAD_BYTES, keepAliveTimeout: IDLE_MS }, receive);
    // A client that asks first is told to send its body only once the request has passed its checks.
    this.server.on("checkContinue", receive);
    this.server.on("clientError", (error: NodeJS.ErrnoException, socket) => {
      const door = this.doors.get(socket);
      const overflow = `the request line and headers are over the limit of ${HEAD_BYTES} bytes`;
      if (error.code === "HPE_HEADER_OVERFLOW") door?.refuse(new Refusal("LIMIT_EXCEEDED", overflow), 431);
      else door?.refuse(malformed(error));
    });
  }

  adopt(socket: Socket, door: HttpDoor): void {
    this.doors.set(socket, door);
    this.server.emit("connection", socket);
  }

  serve(exchange: Exchange): void {
    this.exchanges.set(exchange.incoming, exchange);
    void this.respond(exchange.incoming, exchange.outgoing);
  }
}

function malformed({ message }: Error): Refusal {
  return new Refusal("PROTOCOL", `malformed HTTP request: ${message}`);
}
