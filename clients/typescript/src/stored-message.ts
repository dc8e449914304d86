import type { Message as ProtoMessage, Timestamp } from "../../../src/wire/proto.generated.js";
import type { MessageMetadata } from "./message.js";

export type MessageState = "pending" | "delayed" | "leased";

export interface StoredMessageMetadata extends Omit<MessageMetadata, "leasedAt"> {
  leasedAt: Date | undefined;
  /** When the last attempt failed; for a dead letter, when it became one. */
  failedAt: Date | undefined;
  /** When a delayed message becomes pending. */
  dueAt: Date | undefined;
  /** When its TTL runs out. */
  expiresAt: Date | undefined;
}

/** A message as inspection shows it, with no lease. */
export interface StoredMessage {
  id: string;
  queue: string;
  state: MessageState;
  headers: Record<string, string>;
  /** In a listing, at most the first 1 KiB. */
  payload: Buffer;
  /** Of the whole payload, in bytes. */
  payloadSize: number;
  metadata: StoredMessageMetadata;
}

function toDate(time: Timestamp): Date {
  return new Date(time.seconds * 1000 + Math.floor(time.nanos / 1e6));
}

export function toStoredMessage(queue: string, message: ProtoMessage): StoredMessage {
  const { id, state, headers, payload, payloadSize, metadata, timestamps } = message;
  const { enqueuedAt, leasedAt, failedAt, dueAt, expiresAt } = timestamps;
  return {
    id,
    queue,
    state: state as MessageState,
    headers: Object.fromEntries(headers.map(({ key, value }) => [key, value])),
    payload: Buffer.from(payload),
    payloadSize,
    metadata: {
      queue,
      fairnessKey: metadata.fairnessKey,
      weight: metadata.weight,
      throttleKeys: metadata.throttleKeys,
      attemptCount: metadata.attemptCount,
      lastError: metadata.lastError || undefined,
      priority: metadata.priority,
      cost: metadata.cost,
      enqueuedAt: toDate(enqueuedAt),
      leasedAt: leasedAt && toDate(leasedAt),
      failedAt: failedAt && toDate(failedAt),
      dueAt: dueAt && toDate(dueAt),
      expiresAt: expiresAt && toDate(expiresAt),
    },
  };
}
