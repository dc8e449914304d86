import type { Command, MessageOptions, SettleItem, SettleOptions } from "./commands.js";
import type { Dialect } from "./dialect.js";
import { type ErrorCode, errorNumber, Refusal } from "./errors.js";
import { beginFrame, endFrame, type Frame, Op } from "./frame.js";
import type { Reader } from "./reader.js";
import { readRecord } from "./record.js";
import type { Writer } from "./writer.js";

/** A 1.0 connection has one stream, and its pushes carry correlation 0. */
const ONLY_STREAM = 0;
const NO_OPTIONS: MessageOptions & SettleOptions = Object.freeze({});
const SETTLE_CODES: Partial<Record<ErrorCode, number>> = {
  NOT_LEASED: 1,
  QUEUE_NOT_FOUND: 1,
  STORAGE: 2,
  PERMISSION_DENIED: 3,
};

function readSettle(reader: Reader, hasError: boolean): SettleItem {
  return {
    queue: reader.name(),
    id: reader.str(),
    token: 0,
    error: hasError ? reader.str() : "",
    options: NO_OPTIONS,
  };
}

function readCommand(frame: Frame, reader: Reader): Command | undefined {
  switch (frame.op) {
    case Op.ENQUEUE: {
      const queue = reader.str();
      return {
        kind: "enqueue",
        items: reader.list(() => ({ queue, options: NO_OPTIONS, record: readRecord(reader) })),
      };
    }
    case Op.CONSUME:
      return {
        kind: "consume",
        stream: ONLY_STREAM,
        queue: reader.str(),
        credits: reader.u32(),
        options: { window: true },
      };
    case Op.ACK:
      return { kind: "ack", items: reader.list(() => readSettle(reader, false)) };
    case Op.NACK:
      return { kind: "nack", items: reader.list(() => readSettle(reader, true)) };
    case Op.FLOW:
      return { kind: "flow", stream: ONLY_STREAM, credits: reader.u32() };
    default:
      return undefined;
  }
}

function writeItemError(writer: Writer, code: number, refusal: Refusal): void {
  writer.u8(0);
  writer.u16(code);
  writer.str(refusal.message);
}

export const fibp10: Dialect = {
  minorVersion: 0,
  answersHeartbeats: false,
  pacesItself: false,
  readCommand,

  writeEnqueueResult(writer, result): void {
    if (result instanceof Refusal) writeItemError(writer, errorNumber(result.code), result);
    else {
      writer.u8(1);
      writer.str(result.id);
    }
  },

  writeSettleResult(writer, result): void {
    if (result) writeItemError(writer, SETTLE_CODES[result.code] ?? errorNumber(result.code), result);
    else writer.u8(1);
  },

  writeError(writer, refusal): void {
    writer.text(refusal.message);
  },

  writeBrokerInfo(): void {},

  writeDelivery(writer, delivery): void {
    writer.str(delivery.id);
    writer.str(delivery.fairnessKey);
    writer.u32(delivery.attempts);
    writer.bytes(delivery.record);
  },

  writeStreamEnd(writer, correlation, refusal): void {
    const mark = beginFrame(writer, Op.ERROR, correlation);
    writer.text(refusal?.message ?? "the stream has ended");
    endFrame(writer, mark);
  },
};
