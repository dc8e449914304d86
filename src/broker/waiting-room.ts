import { Chain, Link } from "../scheduler/chain.js";
import type { EnqueueResult } from "../wire/commands.js";
import { excerpt, Refusal } from "../wire/errors.js";
import type { Pacer, Timer } from "./pacer.js";
import type { Queue } from "./queue.js";

export function fullRefusal(queue: Queue, key: string, full: "key" | "queue"): Refusal {
  if (full === "queue") {
    return new Refusal(
      "QUEUE_FULL",
      `queue full: ${queue.name} is at its max_depth of ${queue.settings.maxDepth}`,
    );
  }
  const limit = queue.maxDepthOf(key);
  return new Refusal(
    "KEY_FULL",
    `key full: ${excerpt(key)} in ${queue.name} is at its max_depth of ${limit}`,
  );
}

/** An enqueued message whose result has to wait for room. */
export class Waiting {
  constructor(
    readonly recordBytes: number,
    readonly result: Promise<EnqueueResult>,
  ) {}
}

export async function outcomesOf(results: (EnqueueResult | Waiting)[]): Promise<EnqueueResult[]> {
  if (!results.some((result) => result instanceof Waiting)) return results as EnqueueResult[];
  return Promise.all(results.map((result) => (result instanceof Waiting ? result.result : result)));
}

class Waiter {
  readonly link = new Link<Waiter>(this);
  timeout: Timer | undefined = undefined;

  constructor(readonly resume: (refusal: Refusal | undefined) => void) {}
}

class KeyLine {
  readonly waiters = new Chain<Waiter>();
  readonly link = new Link<KeyLine>(this);

  constructor(readonly key: string) {}
}

/** Subscriptions, and enqueues under the `wait` policy, that wait for room: in order within a key, and keys in turn. */
export class WaitingRoom {
  private readonly lines = new Map<string, KeyLine>();
  /** Keys that are not known to be at their own limit. */
  private readonly hopeful = new Chain<KeyLine>();
  private readonly timer: Timer;

  constructor(
    private readonly pacer: Pacer,
    private readonly queue: Queue,
  ) {
    this.timer = pacer.timer((nowMs) => this.admitOne(nowMs));
  }

  /** Whether a newcomer would pass someone. */
  hasAhead(key: string): boolean {
    return this.lines.size > 0 && (this.lines.has(key) || this.hopeful.head !== undefined);
  }

  /** `resume` gets no refusal when there is room, and must take that room at once. Returns a way to leave. */
  wait(key: string, timeoutMs: number, resume: Waiter["resume"]): () => void {
    const line = this.lines.get(key) ?? new KeyLine(key);
    const waiter = new Waiter(resume);
    this.lines.set(key, line);
    line.waiters.push(waiter.link);
    waiter.timeout = this.pacer.timer(() => {
      this.dismiss(line, waiter, fullRefusal(this.queue, key, this.queue.fullFor(key) ?? "queue"));
    });
    if (Number.isFinite(timeoutMs)) waiter.timeout.set(this.pacer.nowMs + timeoutMs);
    this.roomFreed(key);
    return () => this.remove(line, waiter);
  }

  roomFreed(key: string): void {
    if (this.lines.size === 0) return;
    const line = this.lines.get(key);
    if (line) this.hopeful.include(line.link);
    this.timer.setNoLaterThan(this.pacer.nowMs);
  }

  limitsChanged(): void {
    for (const key of this.lines.keys()) this.roomFreed(key);
  }

  refuseAll(refusal: Refusal): void {
    for (const line of this.lines.values()) {
      while (line.waiters.first) this.dismiss(line, line.waiters.first, refusal);
    }
  }

  private admitOne(nowMs: number): void {
    const line = this.hopeful.first;
    const full = line && this.queue.fullFor(line.key);
    if (!line || full === "queue") return;
    if (full === "key") line.link.leave();
    else {
      this.hopeful.push(line.link);
      this.dismiss(line, line.waiters.first as Waiter, undefined);
    }
    this.timer.set(nowMs);
  }

  private dismiss(line: KeyLine, waiter: Waiter, refusal: Refusal | undefined): void {
    this.remove(line, waiter);
    waiter.resume(refusal);
  }

  private remove(line: KeyLine, waiter: Waiter): void {
    waiter.link.leave();
    waiter.timeout?.cancel();
    if (!line.waiters.first) {
      line.link.leave();
      this.lines.delete(line.key);
    }
  }
}
