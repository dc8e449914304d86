import { PAGE_BYTES } from "../broker/topics/reading.js";
import { encodeMessage } from "../wire/admin.js";
import type { Command } from "../wire/commands.js";
import { type Dialect, decodeCommand } from "../wire/dialect.js";
import { overLimit, type Refusal } from "../wire/errors.js";
import { FRAME_HEAD_BYTES, type Frame } from "../wire/frame.js";
import { MAX_FRAME_BYTES } from "../wire/limits.js";
import { writeLogPage, writePublishResult } from "../wire/topic-frames.js";
import type { Writer } from "../wire/writer.js";
import type { Caller } from "./caller.js";
import { EnqueueReplies } from "./enqueue-replies.js";
import { asRefusal } from "./faults.js";
import { fitted, type Outbound } from "./outbound.js";
import type { Services } from "./services.js";
import type { Streams } from "./streams.js";
import { startInSlices } from "./time-slice.js";

/** What requests need of their connection. */
export interface RequestHost {
  /** Start no other request until then. */
  hold(until: Promise<unknown>): void;
  answered(): void;
  authenticated(): void;
  goodbye(): void;
  expel(refusal: Refusal): void;
}

/** Turns one connection's frames into calls on the broker, and their outcomes into replies. */
export class Requests {
  /** Started and not yet answered. */
  count = 0;
  bytes = 0;
  readonly enqueues: EnqueueReplies;
  private onAlone: (() => void) | undefined;

  constructor(
    private readonly services: Services,
    private readonly caller: Caller,
    private readonly dialect: Dialect,
    private readonly outbound: Outbound,
    private readonly streams: Streams,
    private readonly host: RequestHost,
  ) {
    this.enqueues = new EnqueueReplies(dialect, outbound, () => host.answered());
  }

  get allAnswered(): boolean {
    return this.count === 0 && this.enqueues.waitingBytes === 0;
  }

  start(frame: Frame): void {
    try {
      this.run(decodeCommand(this.dialect, frame), frame);
    } catch (error) {
      this.refuse(frame.correlation, error);
    }
  }

  private run(command: Command, frame: Frame): void {
    const { caller, dialect, outbound, streams } = this;
    const { op, correlation } = frame;
    switch (command.kind) {
      case "enqueue":
        caller.checkBatch("produce", command.items);
        this.track(
          frame,
          this.sliced(command.items, (slice) => caller.startEnqueue(slice)),
          (results) => this.enqueues.send(correlation, results),
        );
        break;
      case "ack":
      case "nack":
      case "extend":
      case "release":
        caller.checkBatch("consume", command.items);
        this.batch(
          frame,
          command.items,
          (slice) => caller.settle(command.kind, slice),
          dialect.writeSettleResult,
        );
        break;
      case "transaction":
        this.answer(frame, caller.transaction(command), (writer, { enqueued, published }) => {
          writer.list(enqueued, dialect.writeEnqueueResult);
          if (published.length > 0) writer.list(published, writePublishResult);
        });
        break;
      case "publish":
        caller.checkBatch("produce", command.items);
        this.batch(frame, command.items, (slice) => caller.publish(slice), writePublishResult);
        break;
      case "read":
        // Reads are small to ask for and large to answer, so each counts as the page that it may bring.
        this.answer(frame, caller.read(command.request), writeLogPage, PAGE_BYTES);
        break;
      case "commit":
        this.answer(
          frame,
          caller.commit(command.topic, command.group, command.offset, command.topicId),
          () => {},
        );
        break;
      case "consume":
        streams.open(command, correlation);
        outbound.reply(op, correlation);
        break;
      case "flow":
        streams.flow(command.stream, command.credits);
        break;
      case "cancel":
        streams.cancel(command.stream);
        outbound.reply(op, correlation);
        break;
      case "auth":
        this.authenticate(command.key, frame);
        break;
      case "heartbeat":
        if (command.answer) outbound.reply(op, correlation);
        break;
      case "goaway":
        this.host.goodbye();
        break;
      case "admin":
        this.admin(command, frame);
    }
  }

  private authenticate(key: Buffer, { op, correlation }: Frame): void {
    const { maxFrameBytes, keepaliveIntervalMs, keepaliveTimeoutMs } = this.services.settings.fibp;
    this.caller.authenticate(key);
    const info = {
      maxFrameBytes,
      heartbeatIntervalMs: keepaliveIntervalMs,
      heartbeatTimeoutMs: keepaliveTimeoutMs,
    };
    this.outbound.reply(op, correlation, (writer) => this.dialect.writeBrokerInfo(writer, info));
    this.host.authenticated();
  }

  /** Admin requests take effect only after a commit, so they run alone to keep the connection's order. */
  private admin({ name, request }: Command & { kind: "admin" }, frame: Frame): void {
    const alone = new Promise<void>((resolve) => {
      if (this.count === 0) resolve();
      else this.onAlone = resolve;
    });
    const response = alone.then(() => this.caller.admin(name, request as never));
    this.answer(frame, response, (writer, value) =>
      writer.bytes(encodeMessage(`${name}Response`, value as never)),
    );
    this.host.hold(response);
  }

  private batch<Item, Result>(
    frame: Frame,
    items: readonly Item[],
    start: (slice: readonly Item[]) => Promise<Result[]>,
    write: (writer: Writer, result: Result) => void,
  ): void {
    this.answer(frame, this.sliced(items, start), (writer, all) =>
      writer.list(fitted(all) as Result[], write),
    );
  }

  private sliced<Item, Result>(
    items: readonly Item[],
    start: (slice: readonly Item[]) => Promise<Result[]>,
  ): Promise<Result[]> {
    const { started, results } = startInSlices(items, start);
    if (started) this.host.hold(started);
    return results;
  }

  private answer<T>(
    frame: Frame,
    outcome: Promise<T>,
    write: (writer: Writer, value: T) => void,
    bytes?: number,
  ): void {
    const { op, correlation } = frame;
    const encode = (writer: Writer, value: T): void => {
      const start = writer.length - FRAME_HEAD_BYTES;
      write(writer, value);
      if (writer.length - start > MAX_FRAME_BYTES)
        throw overLimit("the size of the reply", writer.length - start, MAX_FRAME_BYTES);
    };
    const reply = (value: T): void => this.outbound.reply(op, correlation, (writer) => encode(writer, value));
    this.track(frame, outcome, reply, bytes);
  }

  private track<T>(
    { correlation, body }: Frame,
    outcome: Promise<T>,
    respond: (value: T) => void,
    bytes = body.length,
  ): void {
    this.count++;
    this.bytes += bytes;
    const finish = (reply: () => void): void => {
      this.count--;
      this.bytes -= bytes;
      try {
        reply();
      } catch (error) {
        this.refuse(correlation, error);
      }
      if (this.count === 1 && this.onAlone) {
        this.onAlone();
        this.onAlone = undefined;
      }
      this.host.answered();
    };
    void outcome.then(
      (value) => finish(() => respond(value)),
      (error) => finish(() => this.refuse(correlation, error)),
    );
  }

  private refuse(correlation: number, error: unknown): void {
    const refusal = asRefusal(error, this.services.log);
    this.outbound.error(correlation, refusal);
    if (refusal.code === "UNAUTHENTICATED") this.host.expel(refusal);
  }
}
