import { Alarm, now } from "./alarm.js";
import { checkFunction, checkInteger, checkNames, checkSignal, MAX_TIMER_MS } from "./checks.js";
import { type FilaError, invalidArgument, notify } from "./errors.js";
import { type HandlerContext, Job, type Report } from "./job.js";
import type { LinkWatcher } from "./link.js";
import type { LeasedMessage, Message } from "./message.js";
import { nackText } from "./settlement.js";
import { type Activity, MAX_CREDITS, type Source, Stream, type StreamOwner } from "./stream.js";

export type Handler = (message: Message, context: HandlerContext) => unknown;
export type BatchHandler = (messages: Message[], context: HandlerContext) => unknown;

export interface WorkOptions {
  /** How many handlers run at once. Default 1. */
  concurrency?: number;
  /** How many messages to fetch beyond those that free handlers can start. Default 0. */
  prefetch?: number;
  /** Stops the worker as `stop()` does. */
  signal?: AbortSignal;
  /** Hears of handlers that throw, lost leases, failed settlements, and (with no messages) the worker's failure. */
  onError?: (error: unknown, messages: Message[]) => void;
}

export interface BatchWorkOptions extends WorkOptions {
  /** The most messages for one call of the handler. */
  batchSize: number;
  /** How long a batch that is not full waits for more. Default 0. */
  batchWaitMs?: number;
}

export interface Worker extends AsyncDisposable {
  /** Settles when the worker has stopped. Rejects if it had to, as when its queue is deleted. */
  readonly done: Promise<void>;
  /** Takes no more messages, and resolves once the running handlers have finished and been settled. */
  stop(): Promise<void>;
}

const OPTION_NAMES = ["concurrency", "prefetch", "signal", "onError", "batchSize", "batchWaitMs"] as const;

export class QueueWorker implements Worker, StreamOwner, LinkWatcher, Activity {
  private readonly concurrency: number;
  private readonly prefetch: number;
  private readonly batched: boolean;
  private readonly batchSize: number;
  private readonly batchWaitMs: number;
  private readonly signal: AbortSignal | undefined;
  private readonly onError: Report | undefined;
  private readonly stream: Stream;
  /** Not a Set, whose discarded tables would keep finished jobs' payloads from the young collector. */
  private readonly jobs: Job[] = [];
  private readonly renewals = new Alarm(() => this.linkChanged());
  private readonly lingering = new Alarm(() => this.wake());
  private batchDueAt: number | undefined;
  /** Started messages that are not yet settled, and one for the stream. */
  private unfinished = 1;
  private stopping = false;
  private failure: FilaError | undefined;
  private finish!: () => void;
  private readonly stopped = new Promise<void>((resolve) => {
    this.finish = resolve;
  });
  private outcome: Promise<void> | undefined;

  constructor(
    private readonly source: Source,
    private readonly handler: Handler | BatchHandler,
    options: Partial<BatchWorkOptions>,
  ) {
    checkFunction("the handler", handler);
    checkNames("the work options", options, OPTION_NAMES);
    const { concurrency = 1, prefetch = 0, batchSize = 1, batchWaitMs = 0, signal, onError } = options;
    this.concurrency = checkInteger("concurrency", concurrency, 1, MAX_CREDITS);
    this.prefetch = checkInteger("prefetch", prefetch, 0, MAX_CREDITS);
    this.batched = options.batchSize !== undefined;
    this.batchSize = checkInteger("batchSize", batchSize, 1, Math.floor(MAX_CREDITS / concurrency));
    this.batchWaitMs = checkInteger("batchWaitMs", batchWaitMs, 0, MAX_TIMER_MS);
    if (batchWaitMs > 0 && !this.batched) throw invalidArgument("batchWaitMs needs batchSize");
    checkSignal(signal);
    if (onError !== undefined) checkFunction("onError", onError);
    this.signal = signal;
    this.onError = onError;

    source.router.checkOpen(source.queue);
    source.router.watch(source.queue, this);
    source.activities.add(this);
    this.stream = new Stream(source, this);
    signal?.addEventListener("abort", this.windDown);
    if (signal?.aborted) this.ended(undefined);
    else this.wake();
  }

  get done(): Promise<void> {
    if (!this.outcome) {
      this.outcome = this.stopped.then(() => this.failure && Promise.reject(this.failure));
      // It may be awaited long after it rejects.
      this.outcome.catch(() => {});
    }
    return this.outcome;
  }

  stop(): Promise<void> {
    this.ended(undefined);
    return this.stopped;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  readonly windDown = (): Promise<void> | undefined => {
    const stopped = this.stop();
    return this.jobs.length > 0 ? stopped : undefined;
  };

  wake(): void {
    const { stream, jobs, concurrency, batchSize } = this;
    while (jobs.length < concurrency && stream.buffered > 0 && this.batchIsDue()) {
      const messages: LeasedMessage[] = [];
      while (messages.length < batchSize) {
        const message = stream.take();
        if (!message) break;
        messages.push(message);
      }
      if (messages.length > 0) this.run(new Job(messages, this.report));
    }
    const missing = (concurrency - jobs.length) * batchSize + this.prefetch - stream.expected;
    if (missing > 0) stream.ask(missing);
  }

  ended(error: FilaError | undefined): void {
    if (this.stopping) return;
    this.stopping = true;
    this.failure = error;
    this.lingering.clear();
    this.signal?.removeEventListener("abort", this.windDown);
    if (error) this.report(error, []);
    this.stream.cancel().then(this.finishedOne);
  }

  linkChanged(): void {
    const time = now();
    this.renewals.clear();
    for (const job of this.jobs) this.renewals.ringBy(job.tend(time));
  }

  private batchIsDue(): boolean {
    if (this.batchWaitMs === 0) return true;
    const time = now();
    // A batch starts early rather than let its first message go stale in the buffer.
    this.batchDueAt ??= time + Math.min(this.batchWaitMs, (this.stream.firstStaleAt - time) / 2);
    if (this.stream.buffered < this.batchSize && time < this.batchDueAt) {
      this.lingering.ringBy(this.batchDueAt);
      return false;
    }
    this.batchDueAt = undefined;
    return true;
  }

  private async run(job: Job): Promise<void> {
    const { messages, context } = job;
    const handler = this.handler as (work: Message | Message[], context: HandlerContext) => unknown;
    job.index = this.jobs.push(job) - 1;
    this.unfinished += messages.length;
    this.renewals.ringBy(job.tend(now()));
    let errorText: string | undefined;
    try {
      // A copy, since a handler may sort or empty its array.
      await handler(this.batched ? [...messages] : messages[0], context);
    } catch (error) {
      errorText = nackText(error);
      this.report(error, [...messages]);
      // A handler that throws at once must not call `wake` from inside `wake`.
      await undefined;
    }
    this.remove(job);
    job.finish(errorText === undefined ? "ack" : "nack", errorText ?? "", this.finishedOne);
    this.wake();
  }

  private remove(job: Job): void {
    const last = this.jobs.pop() as Job;
    if (last === job) return;
    last.index = job.index;
    this.jobs[job.index] = last;
  }

  private readonly report: Report = (error, messages) => {
    const { onError } = this;
    if (onError) notify("onError", () => onError(error, messages));
  };

  private readonly finishedOne = (): void => {
    if (--this.unfinished > 0) return;
    const { source, failure } = this;
    this.renewals.clear();
    source.router.unwatch(source.queue, this);
    source.activities.delete(this);
    this.finish();
    if (failure && !this.onError && !this.outcome) {
      process.emitWarning(`the worker on "${source.queue}" has stopped: ${failure.message}`, "FilaWarning");
    }
  };
}
