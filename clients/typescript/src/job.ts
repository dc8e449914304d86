import { type FilaError, leaseLost } from "./errors.js";
import type { Lease } from "./lease.js";
import { LeasedMessage, type Message } from "./message.js";
import { settle } from "./settlement.js";

export interface HandlerContext {
  /** Aborts when a lease of this call is lost, after which someone else may get the message. */
  readonly signal: AbortSignal;
}

export type Report = (error: unknown, messages: Message[]) => void;

/** How often a lease is looked at, as a part of its length, while a request about it is on its way. */
const LOOKS_PER_LEASE = 8;

class Context implements HandlerContext {
  #controller: AbortController | undefined;

  /** Made on demand: an AbortSignal costs more than a delivery. */
  get signal(): AbortSignal {
    return Context.controllerOf(this).signal;
  }

  static controllerOf(context: Context): AbortController {
    context.#controller ??= new AbortController();
    return context.#controller;
  }
}

/** One call of a handler: keeps its messages' leases alive, tells it when that fails, and settles them. */
export class Job {
  readonly context = new Context();
  /** Its place among the worker's running jobs. */
  index = 0;
  private troubles: Map<Lease, "renewing" | "lost"> | undefined;
  private over = false;

  constructor(
    readonly messages: LeasedMessage[],
    private readonly report: Report,
  ) {}

  /** Renews what is due, notices what is lost, and returns when to look again. */
  tend(time: number): number {
    let nextAt = Number.POSITIVE_INFINITY;
    for (const message of this.messages) {
      const lease = LeasedMessage.leaseOf(message);
      const trouble = this.troubles?.get(lease);
      const soonAt = time + lease.lengthMs / LOOKS_PER_LEASE;
      if (trouble === "lost" || (lease.settlements > 0 && !lease.connection.open)) continue;
      // The handler's own settlement may yet fail, and leave the lease to be kept.
      if (lease.settlements > 0) nextAt = Math.min(nextAt, soonAt);
      else if (!lease.connection.open) this.lose(message, leaseLost("the connection closed"));
      else if (time >= lease.expiresAt) this.lose(message, leaseLost("it ran out before it was renewed"));
      else if (time < lease.halfwayAt) nextAt = Math.min(nextAt, lease.halfwayAt, time + lease.lengthMs / 2);
      else {
        if (!trouble) this.renew(message, lease);
        nextAt = Math.min(nextAt, soonAt, lease.expiresAt);
      }
    }
    return nextAt;
  }

  /** Settles what the handler has not. Calls `settled` once for each of the job's messages. */
  finish(kind: "ack" | "nack", errorText: string, settled: () => void): void {
    this.over = true;
    for (const message of this.messages) {
      const lease = LeasedMessage.leaseOf(message);
      const failed = (error: FilaError): void => {
        if (this.troubles?.get(lease) !== "lost") this.report(error, [message]);
        settled();
      };
      // Even a lease that seems lost is tried: the estimate errs early, and the broker checks the token.
      if (lease.settlements === 0) settle(kind, lease, settled, failed, errorText);
      else settled();
    }
  }

  private renew(message: LeasedMessage, lease: Lease): void {
    const troubles = this.mark(lease, "renewing");
    const answered = (): void => {
      if (troubles.get(lease) === "renewing") troubles.delete(lease);
    };
    settle("extend", lease, answered, (error) => {
      answered();
      if (error.retryable || this.over || lease.settlements > 0 || troubles.has(lease)) return;
      this.lose(message, lease.connection.open ? error : leaseLost("the connection closed"));
    });
  }

  private lose(message: LeasedMessage, error: FilaError): void {
    this.mark(LeasedMessage.leaseOf(message), "lost");
    Context.controllerOf(this.context).abort(error);
    this.report(error, [message]);
  }

  private mark(lease: Lease, trouble: "renewing" | "lost"): Map<Lease, string> {
    this.troubles ??= new Map();
    return this.troubles.set(lease, trouble);
  }
}
