/** FIBP 1.1's bodies. Each `write` stands beside its `read`; the SDK uses the half that the broker does not. */
import type {
  BrokerInfo,
  Command,
  Delivery,
  DeliveryDetails,
  EnqueueItem,
  EnqueueResult,
  MessageOptions,
  SettleItem,
  SettleKind,
  SettleOptions,
  SettleResult,
  StreamOptions,
} from "./commands.js";
import type { Dialect } from "./dialect.js";
import { Refusal } from "./errors.js";
import { outcomeFields, readError, spareReplyFields, writeError } from "./fibp11-common.js";
import { Fields } from "./fields.js";
import { beginFrame, endFrame, type Frame, Op, PUSH_FLAG } from "./frame.js";
import type { Reader } from "./reader.js";
import { readRecord, writeRecord } from "./record.js";
import { readOffsetCommit, readReadRequest } from "./topic-frames.js";
import type { Writer } from "./writer.js";

export { readError };

const WAITING = 2;

export const messageFields = new Fields<MessageOptions>("request", {
  cost: [1, "u64"],
  priority: [2, "u64"],
  delayMs: [3, "u64"],
  deliverAtMs: [4, "u64"],
  ttlMs: [5, "u64"],
  dedupeKey: [6, "text"],
});
export const settleFields = new Fields<SettleOptions>("request", {
  delayMs: [1, "u64"],
  deadLetter: [2, "flag"],
  pauseThrottle: [3, "text"],
  pauseMs: [4, "u64"],
  leaseMs: [5, "u64"],
});
export const streamFields = new Fields<StreamOptions>("request", {
  window: [1, "flag"],
  onceWithinMs: [2, "u64"],
});
export const deliveryFields = new Fields<DeliveryDetails>("reply", {
  throttleKeys: [1, "texts"],
  lastError: [2, "text"],
  priority: [3, "u64"],
  cost: [4, "u64"],
  expiresInMs: [5, "u64"],
});
export const brokerFields = new Fields<BrokerInfo>("reply", {
  maxFrameBytes: [1, "u64"],
  heartbeatIntervalMs: [2, "u64"],
  heartbeatTimeoutMs: [3, "u64"],
});
export const transactionFields = new Fields<{ publishes?: boolean }>("request", { publishes: [1, "flag"] });

export const SETTLE_OPS: Record<SettleKind, number> = {
  ack: Op.ACK,
  nack: Op.NACK,
  extend: Op.EXTEND,
  release: Op.RELEASE,
};

export function writeEnqueueItem(
  writer: Writer,
  queue: string,
  options: MessageOptions,
  headers: Readonly<Record<string, string>>,
  payload: Uint8Array | string,
): void {
  writer.str(queue);
  messageFields.write(writer, options);
  writeRecord(writer, headers, payload);
}

function readEnqueueItem(reader: Reader): EnqueueItem {
  return { queue: reader.name(), options: messageFields.read(reader), record: readRecord(reader) };
}

function writeEnqueueResult(writer: Writer, result: EnqueueResult): void {
  if (result instanceof Refusal) {
    writer.u8(0);
    writeError(writer, result);
    return;
  }
  writer.u8(1);
  writer.str(result.id);
  outcomeFields.write(writer, result.duplicate || result.dropped ? result : outcomeFields.none);
}

/** Reads past the mark of a message that waits for room, if that is what comes next. */
export function readWaiting(reader: Reader): boolean {
  return reader.buffer[reader.offset] === WAITING && reader.u8() === WAITING;
}

export function readEnqueueResult(reader: Reader): EnqueueResult {
  if (reader.u8() === 0) return readError(reader);
  const id = reader.str();
  const outcome = outcomeFields.read(reader);
  return outcome === outcomeFields.none ? { id } : { id, ...outcome };
}

export function writeSettleItem(writer: Writer, item: SettleItem): void {
  writer.str(item.queue);
  writer.str(item.id);
  writer.u64(item.token);
  writer.str(item.error);
  settleFields.write(writer, item.options);
}

function readSettleItem(reader: Reader): SettleItem {
  return {
    queue: reader.name(),
    id: reader.str(),
    token: reader.u64(),
    error: reader.str(),
    options: settleFields.read(reader),
  };
}

function writeSettleResult(writer: Writer, result: SettleResult): void {
  writer.u8(result ? 0 : 1);
  if (result) writeError(writer, result);
  else spareReplyFields.write(writer, spareReplyFields.none);
}

export function readSettleResult(reader: Reader): SettleResult {
  if (reader.u8() === 0) return readError(reader);
  spareReplyFields.read(reader);
  return undefined;
}

function writeDelivery(writer: Writer, delivery: Delivery): void {
  writer.str(delivery.id);
  writer.str(delivery.fairnessKey);
  writer.u32(delivery.attempts);
  writer.u64(delivery.token);
  writer.u32(delivery.weight);
  writer.u64(delivery.enqueuedAtMs);
  writer.u64(delivery.leasedAtMs);
  writer.u32(delivery.leaseMs);
  deliveryFields.write(writer, delivery.details);
  writer.bytes(delivery.record);
}

export function readDelivery(reader: Reader): Delivery {
  return {
    id: reader.str(),
    fairnessKey: reader.str(),
    attempts: reader.u32(),
    token: reader.u64(),
    weight: reader.u32(),
    enqueuedAtMs: reader.u64(),
    leasedAtMs: reader.u64(),
    leaseMs: reader.u32(),
    details: deliveryFields.read(reader),
    record: readRecord(reader),
  };
}

export function writeConsume(writer: Writer, queue: string, credits: number, options: StreamOptions): void {
  writer.str(queue);
  writer.u32(credits);
  streamFields.write(writer, options);
}

function readCommand(frame: Frame, reader: Reader): Command | undefined {
  const stream = frame.correlation;
  switch (frame.op) {
    case Op.ENQUEUE:
      return { kind: "enqueue", items: reader.list(readEnqueueItem) };
    case Op.CONSUME:
      return {
        kind: "consume",
        stream,
        queue: reader.str(),
        credits: reader.u32(),
        options: streamFields.read(reader),
      };
    case Op.ACK:
      return { kind: "ack", items: reader.list(readSettleItem) };
    case Op.NACK:
      return { kind: "nack", items: reader.list(readSettleItem) };
    case Op.EXTEND:
      return { kind: "extend", items: reader.list(readSettleItem) };
    case Op.RELEASE:
      return { kind: "release", items: reader.list(readSettleItem) };
    case Op.TRANSACTION: {
      const acks = reader.list(readSettleItem);
      const enqueues = reader.list(readEnqueueItem);
      const publishes = transactionFields.read(reader).publishes ? reader.list(readEnqueueItem) : [];
      return { kind: "transaction", acks, enqueues, publishes };
    }
    case Op.PUBLISH:
      return { kind: "publish", items: reader.list(readEnqueueItem) };
    case Op.READ:
      return { kind: "read", request: readReadRequest(reader) };
    case Op.COMMIT:
      return { kind: "commit", ...readOffsetCommit(reader) };
    case Op.CANCEL:
      return { kind: "cancel", stream: reader.u32() };
    case Op.FLOW:
      return { kind: "flow", stream, credits: reader.u32() };
    default:
      return undefined;
  }
}

export const fibp11: Dialect = {
  minorVersion: 1,
  answersHeartbeats: true,
  pacesItself: true,
  readCommand,
  writeEnqueueResult,
  writeWaiting: (writer) => writer.u8(WAITING),
  writeSettleResult,
  writeError,
  writeDelivery,

  writeBrokerInfo(writer, info): void {
    brokerFields.write(writer, info);
  },

  writeStreamEnd(writer, correlation, refusal): void {
    const mark = beginFrame(writer, Op.CANCEL, correlation, PUSH_FLAG);
    writeSettleResult(writer, refusal);
    endFrame(writer, mark);
  },
};
