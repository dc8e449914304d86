import type { FilaClient, HandlerContext, Message, Worker } from "../../clients/typescript/src/index.js";
import { plural } from "../text/plural.js";
import { messageOf } from "./errors.js";
import { note } from "./output.js";
import { batchPost, type PushTarget, singlePost, Unreachable } from "./push-target.js";
import { pause } from "./signals.js";
import { roughDuration } from "./values.js";

export interface PushPlan {
  queue: string;
  concurrency: number;
  batch?: number;
  batchWait?: number;
}

/** With these, Retry-After speaks of the whole service and not of one message. */
const OVERLOADED = [429, 503];
/** So that one wrong header cannot stop a queue for days. */
const LONGEST_REST_MS = 600_000;
const UNREACHABLE_REST_MS = 1000;
const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 60_000;

/**
 * A nack's delay replaces the queue's retry policy, so a short Retry-After alone would spend every attempt in seconds.
 * This is the wait of the default policy, which retries once at once.
 */
export function backoffMs(attemptCount: number): number {
  return attemptCount === 0 ? 0 : Math.min(FIRST_BACKOFF_MS * 2 ** (attemptCount - 1), LONGEST_BACKOFF_MS);
}

function named(messages: Message[]): string {
  return messages.length === 1 ? `message ${messages[0].id}` : plural(messages.length, "message");
}

/** Posts a queue's messages and settles them by the answers. It holds no message while it rests. */
export class Pusher {
  readonly counts = { accepted: 0, failed: 0 };
  private worker: Worker | undefined;
  private restUntilMs = 0;

  constructor(
    private readonly client: FilaClient,
    private readonly target: PushTarget,
    private readonly plan: PushPlan,
  ) {}

  /** Resolves once `stop` has aborted and the requests under way are settled. */
  async run(stop: AbortSignal): Promise<void> {
    while (!stop.aborted) {
      this.worker = this.startWorker(stop);
      await this.worker.done;
      await pause(this.restUntilMs - performance.now(), stop);
    }
  }

  private startWorker(signal: AbortSignal): Worker {
    const { queue, concurrency, batch, batchWait } = this.plan;
    const onError = (error: unknown, messages: Message[]): void => {
      if (messages.length > 0) note(`${named(messages)}: ${messageOf(error)}`);
    };
    const options = { concurrency, signal, onError };
    if (batch === undefined)
      return this.client.work(queue, (one, context) => this.push([one], context), options);
    const handler = (messages: Message[], context: HandlerContext): Promise<void> =>
      this.push(messages, context);
    return this.client.work(queue, handler, { ...options, batchSize: batch, batchWaitMs: batchWait });
  }

  /** A return acks and a throw nacks. */
  private async push(messages: Message[], { signal }: HandlerContext): Promise<void> {
    try {
      const post = this.plan.batch === undefined ? singlePost(messages[0]) : batchPost(messages);
      const { status, summary, retryAfterMs } = await this.target.send(post, signal);
      if (status >= 200 && status < 300) {
        this.counts.accepted += messages.length;
        return;
      }
      if (retryAfterMs === undefined) throw new Error(summary);
      if (OVERLOADED.includes(status)) this.rest(Math.min(retryAfterMs, LONGEST_REST_MS));
      const nack = (message: Message): Promise<void> =>
        message.nack(summary, { delayMs: Math.max(retryAfterMs, backoffMs(message.metadata.attemptCount)) });
      await Promise.all(messages.map(nack));
      throw new Error(`${summary} (Retry-After ${roughDuration(retryAfterMs)})`);
    } catch (error) {
      this.counts.failed += messages.length;
      if (signal.aborted) throw new Error("the request was given up, since its lease was lost");
      // Going on at full speed would spend an attempt of every message in the queue.
      if (error instanceof Unreachable) this.rest(UNREACHABLE_REST_MS);
      throw error;
    }
  }

  private rest(forMs: number): void {
    this.restUntilMs = Math.max(this.restUntilMs, performance.now() + forMs);
    this.worker?.stop();
  }
}
