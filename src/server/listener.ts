import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { createServer as createTlsServer, type TlsOptions, type Server as TlsServer } from "node:tls";
import { shuttingDown } from "../broker/broker.js";
import { QuietLog } from "../broker/quiet-log.js";
import { invalid, overLimit, Refusal } from "../wire/errors.js";
import { fibp10 } from "../wire/fibp10.js";
import { fibp11 } from "../wire/fibp11.js";
import { HANDSHAKE_BYTES, handshake, MAGIC, MAJOR_VERSION } from "../wire/frame.js";
import { formatAddress } from "./addresses.js";
import { Connection } from "./connection.js";
import { HttpDoor } from "./http/door.js";
import { closingReply } from "./http/errors.js";
import { mayOpenHttp, opensHttp } from "./http/opening.js";
import type { HttpServer } from "./http/server.js";
import { goAway, hangUp } from "./outbound.js";
import type { Role, RoleContext } from "./role.js";
import type { Door, Services } from "./services.js";

const TLS_FIRST_BYTE = 0x16;
/** Connections past the limit that may stay long enough to be told why they cannot. */
const TURNED_AWAY = 128;
const BACKLOG = 4096;

/** A socket from its first byte to its last. */
class Visit {
  door: Door | undefined;
  /** In a TLS handshake, where it can be told nothing. */
  securing = false;
  /** Why it will be turned away once it can be told. */
  unwelcome: Refusal | undefined;

  /** `socket` is replaced by its TLS wrapper. */
  constructor(
    public socket: Socket,
    readonly deadline: NodeJS.Timeout,
  ) {}

  dismiss(reason: Refusal): void {
    if (this.door) this.door.leave(reason);
    else if (this.securing) this.socket.destroy();
    else hangUp(this.socket, goAway(reason.message));
  }
}

function nameOf(socket: Socket): string {
  return `${socket.localAddress} ${socket.remoteAddress} ${socket.remotePort}`;
}

/** Reads until there is `enough`, and calls back with the socket paused. */
function readOpening(
  socket: Socket,
  enough: (bytes: Buffer) => boolean,
  then: (bytes: Buffer) => void,
): void {
  let bytes = Buffer.alloc(0);
  const onEnd = (): void => void socket.end();
  const onData = (chunk: Buffer): void => {
    bytes = Buffer.concat([bytes, chunk]);
    if (!enough(bytes)) return;
    socket.pause().off("data", onData).off("end", onEnd);
    if (socket.writable) then(bytes);
    else socket.resume();
  };
  socket.on("data", onData).on("end", onEnd);
}

/** The one port: accepts sockets, and takes each through TLS to the FIBP handshake or to HTTP. */
export class Listener {
  private readonly server: Server;
  private readonly tls: TlsServer | undefined;
  private readonly visits = new Set<Visit>();
  /** In a TLS handshake. Node hands over the wrapped socket alone, so it is matched by address. */
  private readonly securing = new Map<string, Visit>();
  private readonly trouble: QuietLog;
  private readonly http = new WeakMap<Services, Promise<HttpServer>>();
  private welcome = 0;
  /** Those who came before `open`. */
  private early: Visit[] | undefined = [];

  constructor(
    private readonly context: RoleContext,
    private readonly role: Role,
    tls: TlsOptions | undefined,
  ) {
    const keepAliveInitialDelay = Math.max(1000, context.settings.fibp.keepaliveIntervalMs);
    this.trouble = new QuietLog(context.log, "warn");
    this.server = createServer(
      { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay },
      (socket) => this.accept(socket),
    );
    this.tls = tls && createTlsServer({ ...tls, allowHalfOpen: true }, (socket) => this.secured(socket));
    this.tls?.on("tlsClientError", (error: Error & { code?: string }, socket) => {
      // A certificate that we refused shows as a mere hang-up in `error`.
      this.warn(
        { error: socket.authorizationError ?? error.code ?? error.message },
        "a TLS handshake failed",
      );
      socket.destroy();
    });
  }

  /** Resolves with the bound `host:port`. */
  async listen(host: string, port: number): Promise<string> {
    this.server.listen({ host, port, backlog: BACKLOG });
    await once(this.server, "listening");
    this.server.on("error", (error) => this.warn({ error: error.message }, "cannot accept a connection"));
    const bound = this.server.address() as AddressInfo;
    return formatAddress(bound.address, bound.port);
  }

  /** Until now connections have waited, so that a broker which is about to lead does not answer as a standby. */
  open(): void {
    const { early = [] } = this;
    this.early = undefined;
    for (const visit of early) if (visit.socket.writable) this.admit(visit);
  }

  /** Resolves once every connection has had its answers and closed. */
  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    for (const visit of this.visits) visit.dismiss(shuttingDown());
    await closed;
  }

  /** For a change of role. Connections that are still in their handshake get the new one. */
  dismissAll(reason: Refusal): void {
    for (const { door } of this.visits) door?.leave(reason);
  }

  /** As `dismissAll`, without another word. */
  dropAll(): void {
    for (const { door, socket } of this.visits) if (door) socket.destroy();
  }

  private warn(details: object, message: string): void {
    this.trouble.report(performance.now(), details, message);
  }

  private accept(socket: Socket): void {
    const { maxConnections, handshakeTimeoutMs } = this.context.settings.limits;
    socket.on("error", () => socket.destroy());
    if (this.visits.size >= maxConnections + TURNED_AWAY) {
      socket.destroy();
      return;
    }
    const late = `no handshake or AUTH within ${handshakeTimeoutMs} ms (handshake_timeout_ms)`;
    const visit: Visit = new Visit(
      socket,
      setTimeout(() => visit.dismiss(new Refusal("LIMIT_EXCEEDED", late)), handshakeTimeoutMs),
    );
    const name = nameOf(socket);
    if (this.welcome >= maxConnections) {
      visit.unwelcome = overLimit(
        "the number of connections",
        this.welcome + 1,
        maxConnections,
        "max_connections",
      );
      this.warn({ reason: visit.unwelcome.message }, "turned a connection away");
    } else this.welcome++;
    this.visits.add(visit);
    socket.once("close", () => {
      clearTimeout(visit.deadline);
      this.visits.delete(visit);
      if (this.securing.get(name) === visit) this.securing.delete(name);
      if (visit.unwelcome === undefined) this.welcome--;
    });
    if (this.early) this.early.push(visit);
    else this.admit(visit);
  }

  private admit(visit: Visit): void {
    const { socket } = visit;
    if (!this.tls) this.greet(visit);
    else {
      readOpening(
        socket,
        (bytes) => !mayOpenHttp(bytes),
        (bytes) => {
          if (opensHttp(bytes)) return hangUp(socket, closingReply(invalid("tls required: use https://")));
          if (bytes[0] !== TLS_FIRST_BYTE) return hangUp(socket, goAway("tls required"));
          socket.unshift(bytes);
          visit.securing = true;
          this.securing.set(nameOf(socket), visit);
          this.tls?.emit("connection", socket);
        },
      );
    }
  }

  private secured(socket: Socket): void {
    const visit = this.securing.get(nameOf(socket));
    this.securing.delete(nameOf(socket));
    socket.on("error", () => socket.destroy());
    if (!visit) {
      socket.destroy();
      return;
    }
    visit.socket = socket;
    visit.securing = false;
    this.greet(visit);
  }

  private greet(visit: Visit): void {
    const { socket } = visit;
    const opensRight = (bytes: Buffer): boolean =>
      MAGIC.startsWith(bytes.toString("latin1", 0, MAGIC.length));
    readOpening(
      socket,
      (bytes) => (opensRight(bytes) ? bytes.length >= HANDSHAKE_BYTES : !mayOpenHttp(bytes)),
      (bytes) => {
        if (opensHttp(bytes)) return this.serveHttp(visit, bytes);
        let refusal = visit.unwelcome?.message;
        if (!opensRight(bytes))
          refusal = bytes[0] === TLS_FIRST_BYTE ? "tls is not enabled on this port" : "not a FIBP handshake";
        else if (bytes[4] !== MAJOR_VERSION)
          refusal = `unsupported FIBP version ${bytes[4]}; this broker speaks 1.0 and 1.1`;
        if (refusal !== undefined) return hangUp(socket, goAway(refusal));
        const dialect = bytes[5] === 0 ? fibp10 : fibp11;
        socket.write(handshake(dialect.minorVersion));
        socket.unshift(bytes.subarray(HANDSHAKE_BYTES));
        const { serving } = this.role;
        visit.door =
          "broker" in serving
            ? new Connection(serving, socket, dialect, () => clearTimeout(visit.deadline))
            : serving.openFibp(socket, dialect);
      },
    );
  }

  private serveHttp(visit: Visit, opening: Buffer): void {
    const { socket, unwelcome } = visit;
    if (unwelcome) {
      hangUp(socket, closingReply(new Refusal(unwelcome.code, unwelcome.message, true), 503));
      return;
    }
    socket.unshift(opening);
    const { serving } = this.role;
    if (!("broker" in serving)) {
      visit.door = serving.openHttp(socket);
      return;
    }
    // Loaded only now, so that a broker which speaks no HTTP pays neither the time nor the memory.
    const http =
      this.http.get(serving) ?? import("./http/server.js").then(({ HttpServer }) => new HttpServer(serving));
    this.http.set(serving, http);
    visit.door = new HttpDoor(serving, socket, http, () => clearTimeout(visit.deadline));
  }
}
