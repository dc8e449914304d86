import { adminName, decodeMessage } from "./admin.js";
import type { BrokerInfo, Command, Delivery, EnqueueResult, SettleResult } from "./commands.js";
import { overLimit, Refusal } from "./errors.js";
import { type Frame, Op, PUSH_FLAG } from "./frame.js";
import { MAX_ADMIN_REQUEST_BYTES, MAX_SCRIPT_BYTES } from "./limits.js";
import { Reader } from "./reader.js";
import type { Writer } from "./writer.js";

/** The broker's side of one minor version: everything in which 1.0 and 1.1 differ. */
export interface Dialect {
  readonly minorVersion: number;
  /** Whether clients answer the broker's heartbeats. */
  readonly answersHeartbeats: boolean;
  /** Whether clients count their own prefetch; if not, `max_prefetch` bounds it. */
  readonly pacesItself: boolean;
  /** Undefined for an op that this version leaves to `decodeCommand`. */
  readCommand(frame: Frame, reader: Reader): Command | undefined;
  writeEnqueueResult(writer: Writer, result: EnqueueResult): void;
  /** In place of a result that will be pushed later. Without it, the whole reply waits. */
  writeWaiting?(writer: Writer): void;
  writeSettleResult(writer: Writer, result: SettleResult): void;
  writeError(writer: Writer, refusal: Refusal): void;
  writeBrokerInfo(writer: Writer, info: BrokerInfo): void;
  writeDelivery(writer: Writer, delivery: Delivery): void;
  /** A whole frame. `correlation` is that of the stream's CONSUME. */
  writeStreamEnd(writer: Writer, correlation: number, refusal: Refusal | undefined): void;
}

export function decodeCommand(dialect: Dialect, frame: Frame): Command {
  const reader = new Reader(frame.body);
  const command = dialect.readCommand(frame, reader);
  if (command) {
    reader.end();
    return command;
  }
  if (frame.op === Op.AUTH) return { kind: "auth", key: frame.body };
  if (frame.op === Op.HEARTBEAT) return { kind: "heartbeat", answer: (frame.flags & PUSH_FLAG) === 0 };
  if (frame.op === Op.GOAWAY) return { kind: "goaway" };
  const name = adminName(frame.op);
  if (!name) throw new Refusal("UNSUPPORTED", `unknown op 0x${frame.op.toString(16).padStart(2, "0")}`);
  if (frame.body.length > MAX_ADMIN_REQUEST_BYTES) {
    const hint = `a script or a config value holds at most ${MAX_SCRIPT_BYTES}`;
    throw overLimit("the size of an admin request", frame.body.length, MAX_ADMIN_REQUEST_BYTES, hint);
  }
  return { kind: "admin", name, request: decodeMessage(`${name}Request`, frame.body) };
}
