import assert from "node:assert/strict";
import type { Outgoing, Received } from "../support/fake-broker.js";

/** Something that an operator sets, and the values that it has had. */
export class Setting<T> {
  private readonly history: { fromMs: number; value: T }[];
  /** Asked for, and not confirmed. */
  readonly doubted: T[] = [];

  constructor(value: T) {
    this.history = [{ fromMs: Number.NEGATIVE_INFINITY, value }];
  }

  get value(): T {
    return this.history[this.history.length - 1].value;
  }

  confirm(value: T, atMs: number): void {
    this.history.push({ fromMs: atMs, value });
  }

  /** Every value in force at some moment of this span, counting both sides of a change. */
  during(fromMs: number, toMs = fromMs): T[] {
    return this.history
      .filter((entry, i) => entry.fromMs <= toMs && (this.history[i + 1]?.fromMs ?? fromMs) >= fromMs)
      .map(({ value }) => value);
  }

  /** After a restart. */
  adopt(name: string, value: T, atMs: number): void {
    if (value === this.value) return;
    assert(this.doubted.includes(value), `${name} was ${this.value}, and is ${value} after a restart`);
    this.confirm(value, atMs);
  }
}

/** A queue with its dead letters, from creation to deletion. */
export interface Pair {
  name: string;
  /** What it was created with. */
  config: Record<string, unknown>;
  /** The broker's id for it. */
  id: number;
  deleted: boolean;
  deleting: boolean;
}

export interface Message extends Outgoing {
  /** Unique, so it identifies the message. */
  payload: string;
  key: string;
  throttles: readonly string[];
  pair: Pair;
  sentAtMs: number;
  /** "doubted" after a storage error or a crash; "refused" covers all that the broker said it did not keep. */
  status: "sent" | "confirmed" | "doubted" | "refused";
  id?: string;
  /** Why it must never be seen again. */
  gone?: string;
  /** An ack or a delete was asked for, whatever came of it. */
  removalAsked?: boolean;
  /** Not to be delivered before this. */
  dueAtMs: number;
  /** Not to be delivered from its first queue at or after this. */
  expiresAtMs: number;
  wasDead?: boolean;
  lease?: Lease;
}

export interface Lease {
  message: Message;
  delivery: Received;
  holder: object;
  /** When the scheduler chose it, which a slow read puts before its arrival. */
  chosenAtMs: number;
  untilMs: number;
  /** Settlements sent and not yet answered. */
  settling: number;
  ended: boolean;
}

/** No rule allows the broker to have ended this lease by that time. */
export function isLive(lease: Lease | undefined, atMs: number): lease is Lease {
  return lease !== undefined && !lease.ended && lease.settling === 0 && atMs < lease.untilMs;
}
