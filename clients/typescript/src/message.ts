import { inspect } from "node:util";
import type { Delivery } from "../../../src/wire/commands.js";
import { headersOf, payloadOf } from "../../../src/wire/record.js";
import { checkInteger } from "./checks.js";
import type { Lease } from "./lease.js";
import { type NackOptions, nackDetails, settleForUser } from "./settlement.js";

export interface MessageMetadata {
  queue: string;
  fairnessKey: string;
  weight: number;
  throttleKeys: string[];
  /** 0 on a first delivery. */
  attemptCount: number;
  /** Why the last attempt failed. */
  lastError: string | undefined;
  priority: number;
  cost: number;
  enqueuedAt: Date;
  leasedAt: Date;
}

/** A delivered message. It is leased to this client until it is settled or the lease runs out. */
export interface Message {
  readonly id: string;
  readonly queue: string;
  readonly headers: Record<string, string>;
  readonly payload: Buffer;
  readonly metadata: MessageMetadata;
  /** Removes the message. Resolves once that is on disk. */
  ack(): Promise<void>;
  /** Reports a failed attempt. `error` is text or whatever was thrown. */
  nack(error?: unknown, options?: NackOptions): Promise<void>;
  /** Makes the lease last `ms` from now. Default: the queue's visibility timeout. */
  extend(ms?: number): Promise<void>;
  /** Hands the message back at no cost of an attempt. */
  release(): Promise<void>;
}

/** Headers and metadata are decoded on first use, which many handlers never make. */
export class LeasedMessage implements Message {
  readonly id: string;
  readonly queue: string;
  readonly payload: Buffer;
  readonly #delivery: Delivery;
  readonly #lease: Lease;
  #headers: Record<string, string> | undefined;
  #metadata: MessageMetadata | undefined;

  constructor(delivery: Delivery, lease: Lease) {
    this.id = delivery.id;
    this.queue = lease.queue;
    this.payload = payloadOf(delivery.record);
    this.#delivery = delivery;
    this.#lease = lease;
  }

  static leaseOf(message: LeasedMessage): Lease {
    return message.#lease;
  }

  get headers(): Record<string, string> {
    this.#headers ??= headersOf(this.#delivery.record);
    return this.#headers;
  }

  get metadata(): MessageMetadata {
    const { fairnessKey, weight, attempts, enqueuedAtMs, leasedAtMs, details } = this.#delivery;
    this.#metadata ??= {
      queue: this.queue,
      fairnessKey,
      weight,
      throttleKeys: [...(details.throttleKeys ?? [])],
      attemptCount: attempts,
      lastError: details.lastError,
      priority: details.priority ?? 0,
      cost: details.cost ?? 1,
      enqueuedAt: new Date(enqueuedAtMs),
      leasedAt: new Date(leasedAtMs),
    };
    return this.#metadata;
  }

  ack(): Promise<void> {
    return settleForUser("ack", this.#lease);
  }

  async nack(error?: unknown, options?: NackOptions): Promise<void> {
    await settleForUser("nack", this.#lease, ...nackDetails(error, options));
  }

  async extend(ms?: number): Promise<void> {
    const leaseMs = ms === undefined ? undefined : checkInteger("the lease's length in ms", ms, 1);
    await settleForUser("extend", this.#lease, "", { leaseMs });
  }

  release(): Promise<void> {
    return settleForUser("release", this.#lease);
  }

  /** Loggers would miss the getters. */
  toJSON(): object {
    const { id, queue, headers, payload, metadata } = this;
    return { id, queue, headers, payload, metadata };
  }

  [inspect.custom](): object {
    return this.toJSON();
  }
}
