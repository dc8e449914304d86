import type { SettleItem, SettleKind, SettleOptions } from "../../../src/wire/commands.js";
import { readSettleResult, SETTLE_OPS, settleFields, writeSettleItem } from "../../../src/wire/fibp11.js";
import { MAX_ERROR_BYTES } from "../../../src/wire/limits.js";
import type { Reader } from "../../../src/wire/reader.js";
import { now } from "./alarm.js";
import { checkBoolean, checkFilledText, checkInteger, checkNames } from "./checks.js";
import { describe, type FilaError, leaseLost, toFilaError } from "./errors.js";
import type { Lease } from "./lease.js";
import type { Call, Replay, RequestKind } from "./request.js";
import type { Router } from "./router.js";

export interface NackOptions {
  /** Retry after this long, whatever the queue's policy says. */
  delayMs?: number;
  /** Dead-letter the message now. */
  deadLetter?: boolean;
  /** Pause one of the message's throttle keys, as for a provider's 429. Such a nack costs no attempt. */
  pauseThrottle?: { key: string; forMs: number };
}

type Kinds = Record<SettleKind, RequestKind<SettleItem, undefined>>;

function skip(reader: Reader): void {
  // The id, the token and the error.
  reader.skip(reader.u16() + 8);
  reader.skip(reader.u16());
  settleFields.read(reader);
}

function kinds(replay: Replay): Kinds {
  return Object.fromEntries(
    Object.entries(SETTLE_OPS).map(([name, op]) => [
      name,
      { op, replay, batched: true, skip, write: writeSettleItem, read: readSettleResult },
    ]),
  ) as Kinds;
}

const NACK_OPTIONS = ["delayMs", "deadLetter", "pauseThrottle"] as const;
const WITH_TOKEN = kinds("never");
const WITHOUT_TOKEN = kinds("if-unsent");

export const NO_OPTIONS: SettleOptions = settleFields.none;

/** The broker cuts the text too; this cut keeps it within what a frame's string can hold. */
export function nackText(error: unknown): string {
  return error === undefined || error === null ? "" : describe(error).slice(0, MAX_ERROR_BYTES);
}

/** What a user passed to `nack`. Options in the error's place are taken as options, not as text. */
export function nackDetails(error: unknown, options: NackOptions | undefined): [string, SettleOptions] {
  const isPlain =
    typeof error === "object" && error !== null && Object.getPrototypeOf(error) === Object.prototype;
  const names = isPlain && options === undefined ? Object.keys(error) : [];
  if (names.length > 0 && names.every((name) => NACK_OPTIONS.some((option) => option === name)))
    return ["", nackOptions(error as NackOptions)];
  return [nackText(error), nackOptions(options)];
}

function nackOptions(options: NackOptions | undefined): SettleOptions {
  if (options === undefined) return NO_OPTIONS;
  checkNames("the nack options", options, NACK_OPTIONS);
  const { delayMs, deadLetter, pauseThrottle } = options;
  if (delayMs !== undefined) checkInteger("delayMs", delayMs);
  if (deadLetter !== undefined) checkBoolean("deadLetter", deadLetter);
  if (pauseThrottle === undefined) return { delayMs, deadLetter };
  checkNames("pauseThrottle", pauseThrottle, ["key", "forMs"]);
  return {
    delayMs,
    deadLetter,
    pauseThrottle: checkFilledText("pauseThrottle.key", pauseThrottle.key),
    pauseMs: checkInteger("pauseThrottle.forMs", pauseThrottle.forMs),
  };
}

/** Throws if the lease's connection is gone, since the broker has then ended the lease. */
export function checkHeld(lease: Lease): void {
  if (!lease.connection.open) throw leaseLost(`the connection that received message ${lease.id} has closed`);
}

/** An item on the wire and the call that waits for its result, in one object. It keeps the lease up to date. */
class Settlement implements SettleItem, Call<undefined> {
  readonly queue: string;
  readonly id: string;
  readonly token: number;
  private readonly madeAt: number;

  constructor(
    private readonly kind: SettleKind,
    private readonly lease: Lease,
    private readonly succeeded: () => void,
    private readonly failed: (error: FilaError) => void,
    readonly error: string,
    readonly options: SettleOptions,
  ) {
    this.queue = lease.queue;
    this.id = lease.id;
    this.token = lease.token;
    this.madeAt = kind === "extend" ? now() : 0;
    if (kind !== "extend") lease.settlements++;
  }

  resolve(): void {
    const { kind, lease } = this;
    if (kind === "ack") lease.book.acked(lease);
    else if (kind === "extend") lease.expiresAt = this.madeAt + (this.options.leaseMs ?? lease.lengthMs);
    this.succeeded();
  }

  reject(error: FilaError): void {
    if (this.kind !== "extend") this.lease.settlements--;
    this.failed(error);
  }
}

/** Calls back exactly once, and never throws. It also works while the link is closing. */
export function settle(
  kind: SettleKind,
  lease: Lease,
  succeeded: () => void,
  failed: (error: FilaError) => void,
  error = "",
  options = NO_OPTIONS,
): void {
  const settlement = new Settlement(kind, lease, succeeded, failed, error, options);
  try {
    checkHeld(lease);
    lease.link.outbox.add(WITH_TOKEN[kind], settlement, settlement);
  } catch (thrown) {
    settlement.reject(toFilaError(thrown));
  }
}

/** For a message that some other client received. */
export function settleById(router: Router, kind: SettleKind, item: Omit<SettleItem, "token">): Promise<void> {
  return router.call(item.queue, WITHOUT_TOKEN[kind], { ...item, token: 0 });
}

/** A settlement that the user asked for. */
export function settleForUser(
  kind: SettleKind,
  lease: Lease,
  error?: string,
  options?: SettleOptions,
): Promise<void> {
  return new Promise((resolve, reject) => {
    lease.link.checkOpen();
    settle(kind, lease, resolve, reject, error, options);
  });
}
