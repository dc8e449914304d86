import type { Socket } from "node:net";
import type { Delivery } from "../../../src/wire/commands.js";
import { excerpt, type Refusal } from "../../../src/wire/errors.js";
import { readDelivery, readError, readSettleResult } from "../../../src/wire/fibp11.js";
import {
  beginFrame,
  endFrame,
  type Frame,
  type FrameDecoder,
  Op,
  PUSH_FLAG,
} from "../../../src/wire/frame.js";
import { MAX_FRAME_BYTES } from "../../../src/wire/limits.js";
import { Reader } from "../../../src/wire/reader.js";
import { Writer } from "../../../src/wire/writer.js";
import { now } from "./alarm.js";
import type { Greeted } from "./dial.js";
import { connectionError, describe, FilaError, isMisrouted, toFilaError } from "./errors.js";
import { Heartbeat } from "./heartbeat.js";
import { frameTooLarge } from "./outbox.js";
import type { ErrorOf, Request } from "./request.js";
import { Unanswered } from "./unanswered.js";

/** Past this, frames stay in the outbox, where a lost connection leaves their outcome in no doubt. */
const SOCKET_BACKLOG_BYTES = 512 * 1024;
/** The frame limit binds requests. A reply, such as a batch of refusals, can be longer than its request. */
const MAX_REPLY_BYTES = 2 ** 30;

const PING = heartbeatFrame(0);
const PONG = heartbeatFrame(PUSH_FLAG);

function heartbeatFrame(flags: number): Buffer {
  const writer = new Writer();
  endFrame(writer, beginFrame(writer, Op.HEARTBEAT, 0, flags));
  return writer.take();
}

export interface PushReceiver {
  delivered(deliveries: Delivery[], connection: Connection): void;
  endedByBroker(error: FilaError | undefined): void;
}

export interface ConnectionOwner {
  /** Replies came, or the socket has room again. */
  progressed(): void;
  /** A broker that is shutting down left the request undone. */
  declined(request: Request, error: FilaError): void;
  misrouted(request: Request, errorOf: ErrorOf): void;
  lost(error: FilaError, unanswered: Request[]): void;
}

/** One socket, from the AUTH reply to its close. It always reads: credits are what bound the pushes. */
export class Connection {
  open = true;
  /** The broker is shutting down and starts nothing more. */
  leaving = false;
  readonly maxFrameBytes: number;
  /** How long the broker keeps a silent connection. */
  readonly silenceLimitMs: number;
  readonly streams = new Map<number, PushReceiver>();
  private readonly unanswered = new Unanswered();
  private readonly socket: Socket;
  private readonly decoder: FrameDecoder;
  private readonly heartbeat: Heartbeat;
  private served = false;
  private redirected = false;
  private farewell = "the broker closed it";
  private clockOffsetMs = now() - Date.now();

  constructor(
    { socket, decoder, info }: Greeted,
    private readonly label: string,
    private readonly owner: ConnectionOwner,
  ) {
    this.socket = socket;
    this.decoder = decoder;
    decoder.maxFrameBytes = MAX_REPLY_BYTES;
    this.maxFrameBytes = info.maxFrameBytes ?? MAX_FRAME_BYTES;
    this.silenceLimitMs = (info.heartbeatIntervalMs ?? 0) + (info.heartbeatTimeoutMs ?? 0);
    this.heartbeat = new Heartbeat(
      info,
      () => this.write(PING),
      () => this.drop("the broker stopped answering heartbeats"),
    );
    socket.on("data", (chunk: Buffer) => this.read(chunk));
    socket.on("drain", () => owner.progressed());
    socket.on("error", (error) => this.drop(error.message, error));
    socket.on("end", () => this.drop(this.farewell));
    socket.on("close", () => this.drop(this.farewell));
  }

  get idle(): boolean {
    for (const request of this.unanswered.values()) if (!request.kind.lingers) return false;
    return true;
  }

  /** The broker has done nothing but send requests elsewhere, as a standby does. */
  get signpost(): boolean {
    return this.redirected && !this.served;
  }

  carries(name: string): boolean {
    for (const request of this.unanswered.values()) if (request.concerns(name)) return true;
    return false;
  }

  uses(correlation: number): boolean {
    // 0 belongs to heartbeats.
    return correlation === 0 || this.streams.has(correlation) || !!this.unanswered.get(correlation);
  }

  /** Takes as many requests from `waiting` as the socket and the broker have room for. */
  send(waiting: Request[]): void {
    const { socket, maxFrameBytes, unanswered } = this;
    for (let sent = true; sent && waiting.length > 0 && socket.writable; ) {
      // These were encoded for an earlier connection's higher limit.
      const oversized: Request[] = [];
      let seen = 0;
      let kept = 0;
      socket.cork();
      while (seen < waiting.length && socket.writableLength < SOCKET_BACKLOG_BYTES) {
        const request = waiting[seen++];
        if (kept > 0 ? !Unanswered.mayOvertake(request) : !unanswered.admits(request))
          waiting[kept++] = request;
        else if (request.bytes.length - 4 > maxFrameBytes) oversized.push(request);
        else {
          if (request.calls.length > 0) unanswered.add(request.correlation, request);
          socket.write(request.bytes);
        }
      }
      socket.uncork();
      sent = waiting.splice(kept, seen - kept).length > 0;
      for (const request of oversized) request.fail(frameTooLarge(request.bytes.length - 4, maxFrameBytes));
    }
  }

  /**
   * Places a time of the broker's wall clock on ours, given that it lies between two of our own. The bounds
   * correct the offset, so a broker's clock that is wrong or jumps misleads us only once.
   */
  localTime(brokerMs: number, earliestAt: number, latestAt: number): number {
    const at = Math.min(latestAt, Math.max(earliestAt, brokerMs + this.clockOffsetMs));
    this.clockOffsetMs = at - brokerMs;
    return at;
  }

  /** The owner hears `lost` once the broker has closed its side too. */
  end(): void {
    if (this.socket.writable) this.socket.end();
  }

  destroy(error: FilaError): void {
    if (!this.open) return;
    this.open = false;
    this.heartbeat.stop();
    this.socket.destroy();
    const unanswered = this.unanswered.takeAll();
    this.streams.clear();
    this.owner.lost(error, unanswered);
  }

  private drop(reason: string, cause?: unknown): void {
    if (this.open) this.destroy(connectionError(`lost the connection to ${this.label}: ${reason}`, cause));
  }

  private write(bytes: Buffer): void {
    if (this.socket.writable) this.socket.write(bytes);
  }

  private read(chunk: Buffer): void {
    this.heartbeat.heard();
    this.decoder.push(chunk);
    try {
      for (let frame = this.decoder.next(); frame && this.open; frame = this.decoder.next()) {
        if (frame.op === Op.GOAWAY) this.readGoAway(frame);
        else if (frame.flags & PUSH_FLAG) this.readPush(frame);
        else this.readReply(frame);
      }
    } catch (error) {
      this.drop(`the broker sent what this client cannot read (${describe(error)})`, error);
    }
    this.owner.progressed();
  }

  private readGoAway({ body }: Frame): void {
    const reason = `the broker said "${excerpt(body.toString())}"`;
    // A standby that becomes the leader sends its clients away, having started none of their requests.
    if (this.signpost) {
      for (const request of [...this.unanswered.values()].filter(({ movable }) => movable)) {
        this.unanswered.delete(request.correlation);
        const error = new FilaError("NO_LEADER", `at ${this.label}, ${reason}`, { retryable: true });
        this.owner.misrouted(request, () => error);
      }
    }
    this.drop(reason);
  }

  private readPush({ op, correlation, body }: Frame): void {
    const stream = this.streams.get(correlation);
    if (op === Op.HEARTBEAT) this.write(PONG);
    else if (op === Op.CONSUME) stream?.delivered(new Reader(body).list(readDelivery), this);
    else if (op === Op.ENQUEUE) {
      const reader = new Reader(body);
      this.answer(Unanswered.keyOf(correlation, reader.u16()), reader);
    } else if (op === Op.CANCEL) {
      const refusal = readSettleResult(new Reader(body));
      this.streams.delete(correlation);
      stream?.endedByBroker(refusal && this.noted(refusal));
    }
  }

  private readReply({ op, correlation, body }: Frame): void {
    if (op !== Op.ERROR) {
      this.answer(correlation, new Reader(body));
      return;
    }
    const request = this.unanswered.get(correlation);
    const error = this.noted(readError(new Reader(body)));
    this.unanswered.delete(correlation);
    this.redirected ||= isMisrouted(error);
    if (!request) this.farewell = error.message;
    else if (isMisrouted(error) && request.movable) this.owner.misrouted(request, () => error);
    else if (error.code === "UNAVAILABLE") this.owner.declined(request, error);
    else request.fail(error);
  }

  private answer(key: number, reader: Reader): void {
    const request = this.unanswered.get(key);
    // A standby answers heartbeats too.
    if (!request) return;
    this.served = true;
    const waiting = request.answer(reader, this.owner);
    this.unanswered.delete(key);
    for (const [index, part] of waiting) this.unanswered.add(Unanswered.keyOf(key, index), part);
  }

  private noted(refusal: Refusal): FilaError {
    if (refusal.code === "UNAVAILABLE") this.leaving = true;
    return toFilaError(refusal);
  }
}
