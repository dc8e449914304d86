import { Link } from "./chain.js";
import type { Alarm } from "./deadlines.js";
import type { FairQueue } from "./fair-queue.js";
import type { Gate } from "./gate.js";
import { Heap, HeapNode } from "./heap.js";
import type { Throttles } from "./throttles.js";

export interface Limit {
  ratePerSecond: number;
  burst: number;
}

/** Stands in for the limit of a key that is only paused. */
export const UNLIMITED: Limit = { ratePerSecond: Number.POSITIVE_INFINITY, burst: Number.MAX_SAFE_INTEGER };

/** Forgives rounding, so that a token is there at the very time computed for it. */
const EPSILON = 1e-7;

/** A token bucket, and the lanes of all queues that wait for it. */
export class Bucket implements Alarm {
  /** Tokens promised to lanes that are collecting the rest of theirs. */
  claims = 0;
  /** Lanes whose route passes through here. */
  users = 0;
  pausedUntilMs = Number.NEGATIVE_INFINITY;
  readonly gates = new Map<FairQueue, Gate>();
  /** Gates with a lane that can be offered a token, the next one first. */
  readonly open = new Heap<Gate>();
  /** The number of the gate last served. A gate whose keys weigh w draws one 1/w later. */
  serving = 0;
  readonly alarm = new HeapNode<Alarm>(this);
  readonly due = new Link<Bucket>(this);
  private tokens: number;

  constructor(
    private readonly throttles: Throttles,
    readonly key: string,
    public limit: Limit,
    private refilledAtMs: number,
  ) {
    this.tokens = limit.ratePerSecond === 0 ? 0 : limit.burst;
  }

  level(nowMs: number): number {
    if (nowMs < this.pausedUntilMs) return 0;
    if (nowMs > this.refilledAtMs) {
      const earned = ((nowMs - this.refilledAtMs) * this.limit.ratePerSecond) / 1000;
      this.tokens = Math.min(this.limit.burst, this.tokens + earned);
      this.refilledAtMs = nowMs;
    }
    return this.tokens;
  }

  hasToken(nowMs: number): boolean {
    return this.level(nowMs) - this.claims >= 1 - EPSILON;
  }

  /** No token will come at the usual rate. */
  stopped(nowMs: number): boolean {
    return this.limit.ratePerSecond === 0 || nowMs < this.pausedUntilMs;
  }

  /** When the level reaches `tokens`, if none are taken. Infinity if it never does. */
  timeOf(tokens: number, nowMs: number): number {
    const { ratePerSecond, burst } = this.limit;
    this.level(nowMs);
    const fromMs = Math.max(nowMs, this.pausedUntilMs);
    if (ratePerSecond === 0 || tokens > burst) return Number.POSITIVE_INFINITY;
    if (tokens - this.tokens <= EPSILON) return fromMs;
    // Never less than a microsecond, which a large time could not tell from zero.
    return fromMs + Math.max(0.001, ((tokens - this.tokens) * 1000) / ratePerSecond);
  }

  take(nowMs: number): void {
    this.tokens = this.level(nowMs) - 1;
  }

  /** A new limit keeps the tokens that fit, so changing it is never a windfall. */
  change(limit: Limit, nowMs: number): void {
    this.level(nowMs);
    this.limit = limit;
    this.tokens = limit.ratePerSecond === 0 ? 0 : Math.min(this.tokens, limit.burst);
  }

  /** The bucket restarts nearly empty: a provider that asked for a pause should not be met with a burst. */
  pause(untilMs: number, nowMs: number): void {
    this.level(nowMs);
    this.tokens = Math.min(this.tokens, 1);
    this.pausedUntilMs = this.refilledAtMs = untilMs;
  }

  ring(nowMs: number): void {
    this.throttles.review(this, nowMs);
  }
}
