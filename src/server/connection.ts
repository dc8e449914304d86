import type { Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { realEnvironment } from "../broker/environment.js";
import type { Dialect } from "../wire/dialect.js";
import { Refusal } from "../wire/errors.js";
import { type Frame, FrameDecoder, Op, PUSH_FLAG } from "../wire/frame.js";
import { MAX_WAITING_BYTES } from "../wire/limits.js";
import type { BufferHolder } from "./buffer-budget.js";
import { Caller } from "./caller.js";
import { Heartbeat } from "./heartbeat.js";
import { goAway, hangUp, Outbound } from "./outbound.js";
import { Requests } from "./requests.js";
import type { Door, Services } from "./services.js";
import { Streams } from "./streams.js";
import { SLICE_MS } from "./time-slice.js";

/** Enough for an AUTH. */
const ANONYMOUS_FRAME_BYTES = 4096;
/** Past either of these, the connection's next request stays in its socket. */
const IN_FLIGHT_BYTES = 4 * 1024 * 1024;
const UNREAD_REPLY_BYTES = 1024 * 1024;

const GOODBYE = new Refusal("UNAVAILABLE", "goodbye");

/** One FIBP connection after its handshake: when to read, when to hold back, and how to end. */
export class Connection implements Door, BufferHolder {
  private readonly caller: Caller;
  private readonly outbound: Outbound;
  private readonly streams: Streams;
  private readonly requests: Requests;
  private readonly heartbeat: Heartbeat | undefined;
  private decoder = new FrameDecoder(ANONYMOUS_FRAME_BYTES);
  private cancelExpiry: (() => void) | undefined;
  /** The next request must wait for something that has been started. */
  private held = false;
  /** No more requests will come, or none will be served: the reason to give once those in flight are answered. */
  private leaving: Refusal | undefined;
  private peerDone = false;
  private closed = false;

  constructor(
    private readonly services: Services,
    private readonly socket: Socket,
    dialect: Dialect,
    private readonly onAuthenticated: () => void,
  ) {
    const { broker, keys, settings } = services;
    this.caller = new Caller(services, broker.openSession());
    this.outbound = new Outbound(socket, dialect, settings.fibp.maxFrameBytes);
    this.streams = new Streams(services, this.caller, socket, dialect, this.outbound, () => this.account());
    this.requests = new Requests(services, this.caller, dialect, this.outbound, this.streams, {
      hold: (until) => this.hold(until),
      answered: () => this.pump(),
      authenticated: () => this.reviewAccess(),
      goodbye: () => this.leave(GOODBYE),
      expel: (refusal) => this.expel(undefined, refusal),
    });
    const { keepaliveIntervalMs, keepaliveTimeoutMs } = settings.fibp;
    const peer = {
      get unheard(): boolean {
        return socket.isPaused();
      },
      ping: (): void => this.outbound.reply(Op.HEARTBEAT, 0, undefined, PUSH_FLAG),
      dead: (): void =>
        this.close(new Refusal("UNAVAILABLE", "no answer to a heartbeat (keepalive_timeout_secs)")),
    };
    this.heartbeat = dialect.answersHeartbeats
      ? new Heartbeat(peer, keepaliveIntervalMs, keepaliveTimeoutMs)
      : undefined;
    this.decoder.limitName = "before AUTH";
    keys.watchers.add(this.reviewAccess);
    this.reviewAccess();

    socket.on("data", this.receive);
    socket.on("drain", () => {
      this.streams.checkCongestion();
      this.pump();
    });
    socket.on("end", () => {
      this.peerDone = true;
      this.pump();
    });
    socket.on("close", () => this.close(GOODBYE));
    socket.resume();
  }

  get stalledBytes(): number {
    return this.decoder.bufferedBytes + this.socket.writableLength;
  }

  leave(reason: Refusal): void {
    this.stopServing(reason);
    if (this.requests.allAnswered) this.close(reason);
  }

  evict(refusal: Refusal): void {
    this.services.log.warn(
      { peer: this.socket.remoteAddress, reason: refusal.message },
      "closed a connection",
    );
    const unread = this.socket.writableLength > 0;
    this.close(refusal);
    // It would never get as far as the reason, and lingering would keep the bytes.
    if (unread) this.socket.destroy();
  }

  private readonly receive = (chunk: Buffer): void => {
    if (this.closed) return;
    this.heartbeat?.heard();
    this.decoder.push(chunk);
    this.pump();
  };

  private get mayStart(): boolean {
    const { count, bytes, enqueues } = this.requests;
    // A stranger gets the least that is still followed by a drain event.
    const unreadBytes = this.caller.authenticated ? UNREAD_REPLY_BYTES : this.socket.writableHighWaterMark;
    if (this.held || this.outbound.unreadReplyBytes > unreadBytes) return false;
    if (enqueues.waitingBytes > (this.services.budget.tight ? 0 : MAX_WAITING_BYTES)) return false;
    if (count === 0) return true;
    return (
      count < this.services.settings.limits.maxRequestsInFlight &&
      bytes < IN_FLIGHT_BYTES &&
      !this.services.budget.tight
    );
  }

  private pump(): void {
    const untilMs = performance.now() + SLICE_MS;
    while (!this.closed && this.mayStart) {
      const frame = this.nextFrame();
      if (!frame) {
        if (this.peerDone) this.stopServing(GOODBYE);
        break;
      }
      if (this.leaving === undefined) this.requests.start(frame);
      else if (frame.op !== Op.FLOW && frame.op !== Op.GOAWAY && !(frame.flags & PUSH_FLAG)) {
        this.outbound.error(frame.correlation, this.leaving);
      }
      const large = this.services.broker.core.journal.flushIfLarge();
      if (!this.held && (large || performance.now() > untilMs)) this.hold(nextTurn());
    }
    if (this.leaving !== undefined && this.requests.allAnswered) this.close(this.leaving);
    if (this.closed) return;
    if (!this.mayStart) this.socket.pause();
    else if (this.socket.isPaused()) {
      this.heartbeat?.heard();
      this.socket.resume();
    }
    this.account();
  }

  private nextFrame(): Frame | undefined {
    try {
      // A stranger is refused on the head of its frame, before any of the body is kept.
      const head = this.caller.authenticated ? undefined : this.decoder.peek();
      if (!this.caller.authenticated && !head) return undefined;
      if (!head || head.op === Op.AUTH || head.op === Op.HEARTBEAT) return this.decoder.next();
      this.expel(head.correlation, this.caller.lapse as Refusal);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.expel(this.decoder.peek()?.correlation, error);
    }
    return undefined;
  }

  private expel(correlation: number | undefined, refusal: Refusal): void {
    if (correlation !== undefined) this.outbound.error(correlation, refusal);
    this.decoder = new FrameDecoder(0);
    this.socket.off("data", this.receive);
    this.leave(refusal);
  }

  private hold(until: Promise<unknown>): void {
    this.held = true;
    const resume = (): void => {
      this.held = false;
      this.pump();
    };
    void until.then(resume, resume);
  }

  private account(): void {
    const { bytes, enqueues } = this.requests;
    if (!this.closed) this.services.budget.report(this, this.stalledBytes + bytes + enqueues.waitingBytes);
  }

  /** After an AUTH, a change to any key, or when this key may have expired. */
  private readonly reviewAccess = (): void => {
    const { caller } = this;
    if (!caller.authenticated || this.closed) return;
    this.cancelExpiry?.();
    this.streams.reviewPermissions();
    const { lapse, principal } = caller;
    if (lapse) {
      this.leave(lapse);
      return;
    }
    this.decoder.maxFrameBytes = this.services.settings.fibp.maxFrameBytes;
    this.decoder.limitName = "max_frame_size";
    this.onAuthenticated();
    if (principal.expiresAtMs === 0) return;
    // The wall clock may be set forward meanwhile, so look again now and then.
    this.cancelExpiry = realEnvironment.setTimer(
      Math.min(principal.expiresAtMs - Date.now(), 60_000),
      this.reviewAccess,
    );
  };

  private stopServing(reason: Refusal): void {
    if (this.leaving !== undefined) return;
    this.leaving = reason;
    this.services.broker.closeSession(this.caller.session);
  }

  private close(reason: Refusal): void {
    if (this.closed) return;
    this.closed = true;
    this.stopServing(reason);
    this.decoder = new FrameDecoder(0);
    this.heartbeat?.stop();
    this.cancelExpiry?.();
    this.services.keys.watchers.delete(this.reviewAccess);
    this.services.budget.report(this, 0);
    void this.caller.backup.close();
    hangUp(this.socket, this.peerDone ? "" : goAway(reason.message));
  }
}
