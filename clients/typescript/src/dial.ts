/** Opens a socket and takes it through TLS, the handshake and AUTH. Each failure says what to do. */
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls, type TLSSocket } from "node:tls";
import type { BrokerInfo } from "../../../src/wire/commands.js";
import { excerpt } from "../../../src/wire/errors.js";
import { brokerFields, readError } from "../../../src/wire/fibp11.js";
import {
  beginFrame,
  endFrame,
  type Frame,
  FrameDecoder,
  HANDSHAKE_BYTES,
  handshake,
  MAGIC,
  MAJOR_VERSION,
  Op,
} from "../../../src/wire/frame.js";
import { Reader } from "../../../src/wire/reader.js";
import { Writer } from "../../../src/wire/writer.js";
import {
  AuthenticationError,
  ConnectionError,
  clientClosed,
  connectionError,
  describe,
  FilaError,
  toFilaError,
} from "./errors.js";
import type { Address, Settings } from "./settings.js";

const MINOR_VERSION = 1;
const MAX_GREETING_BYTES = 4096;

export interface Greeted {
  socket: Socket;
  decoder: FrameDecoder;
  info: BrokerInfo;
}

export function dial(address: Address, settings: Settings, signal?: AbortSignal): Promise<Greeted> {
  return new Promise((resolve, reject) => {
    const attempt = new Attempt(address, settings);
    const { socket } = attempt;
    const finish = (outcome: Greeted | FilaError): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", onAbort);
      socket.off("data", onData).off("close", onClose).off("error", onError);
      // A socket can still fail between here and its next owner, or after it is destroyed.
      socket.on("error", () => {});
      if (outcome instanceof FilaError) {
        socket.destroy();
        reject(outcome);
      } else resolve(outcome);
    };
    const onData = (chunk: Buffer): void => {
      const outcome = attempt.read(chunk);
      if (outcome) finish(outcome);
    };
    const onError = (error: Error): void => finish(attempt.explain(error));
    const onClose = (): void => finish(attempt.explain(new Error("it closed the connection")));
    const onAbort = (): void => finish(clientClosed());
    const timer = setTimeout(() => finish(attempt.timedOut()), settings.connectTimeoutMs);
    signal?.addEventListener("abort", onAbort);
    socket.on("data", onData).on("close", onClose).on("error", onError);
  });
}

/** Tries each address once, in turn, so that a wrong address or key shows at once. */
export async function dialAny(
  addresses: Iterable<Address>,
  settings: Settings,
): Promise<{ address: Address; greeted: Greeted }> {
  const errors: FilaError[] = [];
  for (const address of addresses) {
    try {
      return { address, greeted: await dial(address, settings) };
    } catch (thrown) {
      const error = toFilaError(thrown);
      if (error.code === "UNAUTHENTICATED") throw error;
      errors.push(error);
    }
  }
  if (errors.length === 1) throw errors[0];
  const cause = errors.find(({ retryable }) => !retryable) ?? errors[0];
  const message = `no address works: ${errors.map((error) => error.message).join(". ")}`;
  throw new ConnectionError(cause.code, message, { retryable: cause.retryable, cause });
}

class Attempt {
  readonly socket: Socket;
  private readonly decoder = new FrameDecoder(MAX_GREETING_BYTES);
  private readonly label: string;
  private stage: "tcp" | "tls" | "handshake" | "goaway" | "auth" = "tcp";

  constructor(
    { host, port, label }: Address,
    private readonly settings: Settings,
  ) {
    this.label = label;
    const { tls } = settings;
    const name = tls?.servername ?? host;
    // SNI carries only names.
    const servername = isIP(name) ? undefined : name;
    this.socket = tls ? connectTls({ ...tls, host, port, servername }) : connect({ host, port });
    this.socket.once("connect", () => {
      this.stage = "tls";
      this.socket.setNoDelay(true);
    });
    this.socket.once(tls ? "secureConnect" : "connect", () => {
      this.stage = "handshake";
      this.socket.write(handshake(MINOR_VERSION));
    });
  }

  /** Undefined while more bytes are needed. */
  read(chunk: Buffer): Greeted | FilaError | undefined {
    this.decoder.push(chunk);
    try {
      if (this.stage === "handshake") this.readHandshake();
      if (this.stage === "handshake") return undefined;
      for (let frame = this.decoder.next(); frame; frame = this.decoder.next()) {
        if (frame.op === Op.GOAWAY) return this.turnedAway(excerpt(frame.body.toString()));
        if (this.stage === "goaway") return this.notFila();
        if (frame.op !== Op.HEARTBEAT) return this.readAuthReply(frame);
      }
      return undefined;
    } catch (error) {
      return error instanceof FilaError ? error : this.notFila();
    }
  }

  private readHandshake(): void {
    const bytes = this.decoder.take(HANDSHAKE_BYTES);
    if (!bytes) return;
    if (bytes.toString("latin1", 0, MAGIC.length) !== MAGIC) {
      // A broker that will not talk sends a GOAWAY frame in place of its handshake.
      if (bytes[5] !== Op.GOAWAY) throw this.notFila();
      const rest = this.decoder.take(this.decoder.bufferedBytes) ?? Buffer.alloc(0);
      this.decoder.push(Buffer.concat([bytes, rest]));
      this.stage = "goaway";
      return;
    }
    if (bytes[4] !== MAJOR_VERSION || bytes[5] !== MINOR_VERSION) {
      const speaks = `the broker at ${this.label} speaks FIBP ${bytes[4]}.${bytes[5]}`;
      throw new FilaError("UNSUPPORTED", `${speaks} and this client needs 1.1; upgrade the older one`);
    }
    // Only now, so that a mistyped address does not hand the key to some other service.
    const writer = new Writer();
    const mark = beginFrame(writer, Op.AUTH, 0);
    writer.text(this.settings.apiKey);
    endFrame(writer, mark);
    this.socket.write(writer.take());
    this.stage = "auth";
  }

  private readAuthReply({ op, body }: Frame): Greeted | FilaError {
    const reader = new Reader(body);
    if (op === Op.AUTH)
      return { socket: this.socket, decoder: this.decoder, info: brokerFields.read(reader) };
    const refusal = readError(reader);
    if (refusal.code !== "UNAUTHENTICATED") return toFilaError(refusal);
    const advice = this.settings.apiKey
      ? "check that the key is right and has not expired or been revoked"
      : "connect with an API key";
    return new AuthenticationError(refusal.code, `${refusal.message} (at ${this.label}); ${advice}`);
  }

  private turnedAway(reason: string): FilaError {
    if (/tls required/i.test(reason)) return tlsError(`${this.label} requires TLS; connect with TLS on`);
    return connectionError(`the broker at ${this.label} turned the connection away: ${reason}`);
  }

  private notFila(): FilaError {
    return new ConnectionError("PROTOCOL", `${this.label} is not a Fila broker; check the host and port`);
  }

  timedOut(): FilaError {
    const what = this.stage === "tcp" ? "cannot be reached" : "accepted the connection but did not answer";
    const within = `within ${this.settings.connectTimeoutMs} ms`;
    return connectionError(`${this.label} ${what} ${within}; check that a Fila broker listens there`);
  }

  explain(error: NodeJS.ErrnoException & { reason?: string }): FilaError {
    const { label, stage } = this;
    const code = error.code ?? "";
    const reason = error.reason ?? (error.message || code || describe(error));
    if (code === "ECONNREFUSED") {
      const advice = "start the broker, or check the address";
      return connectionError(`cannot connect to ${label}: connection refused; ${advice}`, error);
    }
    if (stage === "tcp")
      return connectionError(`cannot connect to ${label}: ${reason}; check the address`, error);
    if ((this.socket as TLSSocket).authorizationError) {
      const advice = certificateAdvice(code);
      return tlsError(`the TLS certificate of ${label} is not trusted (${reason}); ${advice}`, error);
    }
    if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code)) {
      return tlsError(`${label} does not offer TLS; connect without TLS, or turn it on in the broker`, error);
    }
    if (stage === "tls") {
      return tlsError(`the TLS handshake with ${label} failed (${reason}); check that it offers TLS`, error);
    }
    // Under TLS 1.3 a refused client certificate shows only after the handshake, often as a bare close.
    if (this.settings.tls && stage === "handshake") {
      const advice = "if it requires mutual TLS, give a client certificate and key that it trusts";
      return tlsError(`${label} ended the TLS session (${reason}); ${advice}`, error);
    }
    return connectionError(`${label} did not answer (${reason}); check that it is a Fila broker`, error);
  }
}

function certificateAdvice(code: string): string {
  if (code.includes("ALTNAME")) return "connect by a name that the certificate lists";
  if (/EXPIRED|NOT_YET_VALID/.test(code)) return "renew it or its authority's, or check this machine's clock";
  if (/SELF_SIGNED|UNABLE_TO|SIGNATURE/.test(code)) return "give the CA certificate that signed it";
  return "the broker needs another certificate";
}

function tlsError(message: string, cause?: unknown): FilaError {
  return new ConnectionError("TLS", message, { cause });
}
