/** What requests decode into and replies are encoded from, whichever protocol carried them. */
import type { AdminName } from "./admin.js";
import type { Refusal } from "./errors.js";

export interface MessageOptions {
  cost?: number;
  priority?: number;
  delayMs?: number;
  /** Unix time. */
  deliverAtMs?: number;
  ttlMs?: number;
  dedupeKey?: string;
}

export interface EnqueueItem {
  queue: string;
  options: MessageOptions;
  /** See record.ts. */
  record: Buffer;
}

export interface EnqueueOutcome {
  /** The dedupe key was known, and the id is the first message's. */
  duplicate?: boolean;
  /** The queue's drop-newest policy discarded the message. */
  dropped?: boolean;
}

export interface Enqueued extends EnqueueOutcome {
  id: string;
}

export type EnqueueResult = Enqueued | Refusal;

export type SettleKind = "ack" | "nack" | "extend" | "release";

export interface SettleOptions {
  /** nack: retry after this long, whatever the policy's delay. */
  delayMs?: number;
  /** nack: dead-letter at once. */
  deadLetter?: boolean;
  /** nack: pause this throttle key for `pauseMs`. Such a nack costs no attempt. */
  pauseThrottle?: string;
  pauseMs?: number;
  /** extend: how long the lease lasts from now. Default: the queue's visibility timeout. */
  leaseMs?: number;
}

export interface SettleItem {
  queue: string;
  id: string;
  /** 0 when the client has none. */
  token: number;
  /** nack only. */
  error: string;
  options: SettleOptions;
}

/** Undefined is success. */
export type SettleResult = Refusal | undefined;

export interface StreamOptions {
  /** A lease that ends gives its credit back, until the stream's first FLOW. */
  window?: boolean;
  /** End the stream after its first deliveries, or after this long with none. */
  onceWithinMs?: number;
}

export interface DeliveryDetails {
  throttleKeys?: readonly string[];
  lastError?: string;
  priority?: number;
  cost?: number;
  /** What was left of the TTL when the lease began. */
  expiresInMs?: number | undefined;
}

export interface Delivery {
  id: string;
  fairnessKey: string;
  attempts: number;
  token: number;
  weight: number;
  enqueuedAtMs: number;
  leasedAtMs: number;
  leaseMs: number;
  details: DeliveryDetails;
  record: Buffer;
}

export interface Published {
  offset: number;
  /** The dedupe key was known, and the offset is the first record's. */
  duplicate?: boolean;
}

export type PublishResult = Published | Refusal;

/** Happens together or not at all. A publish names its topic as `queue`. */
export interface Transaction {
  acks: readonly SettleItem[];
  enqueues: readonly EnqueueItem[];
  publishes: readonly EnqueueItem[];
}

export interface TransactionResult {
  enqueued: Enqueued[];
  published: Published[];
}

/** A read starts at `offset`, else where the group has committed, else at `from`, else at the earliest record. */
export interface ReadStart {
  offset?: number;
  group?: string;
  /** A position: see proto/fila/v1/topics.proto. */
  from?: string;
  /** From an earlier page. With it, a topic that has since been deleted and created again is not found. */
  topicId?: string;
}

export interface ReadRequest extends ReadStart {
  topic: string;
  max: number;
  /** How long to wait at the end of the log. */
  waitMs: number;
}

export interface LogRecord {
  offset: number;
  publishedAtMs: number;
  record: Buffer;
}

export interface LogPage {
  records: LogRecord[];
  /** Where the next read should start. */
  nextOffset: number;
  /** Records from the start asked for that had been removed. */
  missed: number;
  /** Tells this topic from every other that has had its name. */
  topicId?: string;
}

/** What a client needs to know of the broker's settings. */
export interface BrokerInfo {
  maxFrameBytes?: number;
  heartbeatIntervalMs?: number;
  heartbeatTimeoutMs?: number;
}

export type Command =
  | { kind: "enqueue" | "publish"; items: EnqueueItem[] }
  | { kind: SettleKind; items: SettleItem[] }
  | ({ kind: "transaction" } & Transaction)
  | { kind: "read"; request: ReadRequest }
  | { kind: "commit"; topic: string; group: string; offset: number; topicId?: string }
  | { kind: "consume"; stream: number; queue: string; credits: number; options: StreamOptions }
  | { kind: "flow"; stream: number; credits: number }
  | { kind: "cancel"; stream: number }
  | { kind: "auth"; key: Buffer }
  | { kind: "heartbeat"; answer: boolean }
  | { kind: "goaway" }
  | { kind: "admin"; name: AdminName; request: unknown };
