import { checkInteger, checkNames, checkSignal } from "./checks.js";
import type { FilaError } from "./errors.js";
import type { Message } from "./message.js";
import type { Call } from "./request.js";
import { type Activity, MAX_CREDITS, type Source, Stream, type StreamOwner } from "./stream.js";

export interface ConsumeOptions {
  /** How many messages may be buffered or asked for. 1 fetches only when the loop asks. Default 16. */
  prefetch?: number;
  /** End the loop after this many messages, and never take more from the broker. */
  limit?: number;
  /** Ends the loop, without an error. */
  signal?: AbortSignal;
}

type Step = IteratorResult<Message, undefined>;

const DEFAULT_PREFETCH = 16;
const DONE: Step = Object.freeze({ done: true, value: undefined });

/** A hand-written iterator: an async generator would cost several promises a message. */
export class Consumer implements AsyncIterableIterator<Message>, StreamOwner, Activity {
  private readonly prefetch: number;
  private readonly signal: AbortSignal | undefined;
  private remaining: number;
  /** Opened by the first `next`. */
  private stream: Stream | undefined;
  private readonly waiters: Call<Step>[] = [];
  private finished: Promise<void> | undefined;
  private unreported: FilaError | undefined;

  constructor(
    private readonly source: Source,
    options: ConsumeOptions,
  ) {
    checkNames("the consume options", options, ["prefetch", "limit", "signal"]);
    const { prefetch = DEFAULT_PREFETCH, limit = Number.POSITIVE_INFINITY, signal } = options;
    this.prefetch = checkInteger("prefetch", prefetch, 1, MAX_CREDITS);
    this.remaining = limit === Number.POSITIVE_INFINITY ? limit : checkInteger("limit", limit);
    checkSignal(signal);
    this.signal = signal;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    const value = this.waiters.length === 0 ? this.stream?.take() : undefined;
    if (value) {
      if (--this.remaining === 0) this.ended(undefined);
      else this.refill();
      return Promise.resolve({ done: false, value });
    }
    return new Promise((resolve, reject) => {
      if (!this.stream && !this.finished) this.start();
      this.waiters.push({ resolve, reject });
      if (this.finished) this.dismissWaiters(this.finished);
      else this.refill();
    });
  }

  async return(): Promise<Step> {
    this.ended(undefined);
    await this.finished;
    return DONE;
  }

  wake(): void {
    const { waiters, stream } = this;
    while (waiters.length > 0) {
      const value = stream?.take();
      if (!value) {
        this.refill();
        return;
      }
      waiters.shift()?.resolve({ done: false, value });
      if (--this.remaining === 0) this.ended(undefined);
    }
  }

  ended(error: FilaError | undefined): void {
    if (this.finished) return;
    this.unreported = error;
    this.source.activities.delete(this);
    this.signal?.removeEventListener("abort", this.windDown);
    this.finished = this.stream?.cancel() ?? Promise.resolve();
    this.dismissWaiters(this.finished);
  }

  readonly windDown = (): undefined => {
    this.ended(undefined);
  };

  private start(): void {
    if (this.remaining === 0 || this.signal?.aborted) {
      this.ended(undefined);
      return;
    }
    this.source.router.checkOpen(this.source.queue);
    this.source.activities.add(this);
    this.signal?.addEventListener("abort", this.windDown);
    this.stream = new Stream(this.source, this);
  }

  private refill(): void {
    const stream = this.stream as Stream;
    const asking = this.waiters.length;
    const target = Math.min(this.remaining, asking + this.prefetch - 1);
    const missing = target - stream.expected;
    // Waiting for a quarter of the window saves FLOW frames and leaves the loop plenty to do meanwhile.
    if (missing > 0 && (missing * 4 >= target || stream.expected < asking)) stream.ask(missing);
  }

  /** The loop ends only when what it did not take is back with the broker. */
  private dismissWaiters(finished: Promise<void>): void {
    for (const waiter of this.waiters.splice(0)) {
      const error = this.unreported;
      this.unreported = undefined;
      finished.then(() => (error ? waiter.reject(error) : waiter.resolve(DONE)));
    }
  }
}
