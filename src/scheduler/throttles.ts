import { Bucket, type Limit, UNLIMITED } from "./bucket.js";
import { Chain } from "./chain.js";
import type { Deadlines } from "./deadlines.js";
import { NO_BUCKETS } from "./lane.js";
import { Routes } from "./route.js";

/** An unused bucket is looked at no more often than this. */
const IDLE_CHECK_MS = 1000;

function slowestFirst(a: Bucket, b: Bucket): number {
  if (a.limit.ratePerSecond === b.limit.ratePerSecond) return a.key < b.key ? -1 : 1;
  return a.limit.ratePerSecond < b.limit.ratePerSecond ? -1 : 1;
}

/**
 * The limits, and the buckets that all queues share. A bucket is made when first needed and freed once it is full and
 * unused, when it is no different from a new one.
 */
export class Throttles {
  readonly routes = new Routes(this);
  readonly exact = new Map<string, Limit>();
  readonly buckets = new Map<string, Bucket>();
  /** By prefix: `tenant:*` is kept as `tenant:`. */
  private readonly families = new Map<string, Limit>();
  /** Longest first. */
  private prefixLengths: number[] = [];
  /** Buckets that have both a token and a lane to offer it to. */
  private readonly due = new Chain<Bucket>();

  constructor(private readonly deadlines: Deadlines) {}

  /** A pattern that ends in `*` is a family. No limit removes the setting. */
  setLimit(pattern: string, limit: Limit | undefined, nowMs: number): void {
    const family = pattern.endsWith("*");
    const name = family ? pattern.slice(0, -1) : pattern;
    const limits = family ? this.families : this.exact;
    if (limit) limits.set(name, limit);
    else limits.delete(name);
    if (family)
      this.prefixLengths = [...new Set([...limits.keys()].map((key) => key.length))].sort((a, b) => b - a);

    this.routes.revokeClaims((lane) => lane.throttleKeys.some((key) => key.startsWith(name)), nowMs);
    for (const bucket of family ? this.buckets.values() : [this.buckets.get(name)]) {
      if (!bucket?.key.startsWith(name)) continue;
      bucket.change(this.limitOf(bucket.key) ?? UNLIMITED, nowMs);
      this.review(bucket, nowMs);
    }
  }

  /** An exact setting wins, then the longest family. */
  limitOf(key: string): Limit | undefined {
    let limit = this.exact.get(key);
    for (let i = 0; !limit && i < this.prefixLengths.length; i++) {
      limit = this.families.get(key.slice(0, this.prefixLengths[i]));
    }
    return limit;
  }

  /** Replaces any earlier pause, so a time that has passed ends it. */
  pause(key: string, untilMs: number, nowMs: number): void {
    const known = this.buckets.get(key);
    if (untilMs <= nowMs && !(known && nowMs < known.pausedUntilMs)) return;
    const bucket = known ?? this.create(key, this.limitOf(key) ?? UNLIMITED, nowMs);
    this.routes.revokeClaims((lane) => lane.throttleKeys.includes(key), nowMs);
    bucket.pause(Math.max(untilMs, nowMs), nowMs);
    this.review(bucket, nowMs);
  }

  /** The buckets that limit these keys, slowest first. */
  routeFor(keys: readonly string[], nowMs: number): readonly Bucket[] {
    let route: Bucket[] | undefined;
    for (const key of keys) {
      let bucket = this.buckets.get(key);
      if (bucket === undefined) {
        const limit = this.limitOf(key);
        if (limit === undefined) continue;
        bucket = this.create(key, limit, nowMs);
      } else if (bucket.limit === UNLIMITED && !bucket.stopped(nowMs)) continue;
      if (route) route.push(bucket);
      else route = [bucket];
    }
    if (route === undefined) return NO_BUCKETS;
    return route.length > 1 ? route.sort(slowestFirst) : route;
  }

  /** Offers one token to one lane. False when no bucket has both. */
  offerOne(nowMs: number): boolean {
    const bucket = this.due.shift();
    if (bucket === undefined) return false;
    const gate = bucket.open.first;
    if (gate && bucket.hasToken(nowMs)) {
      const lane = gate.serve();
      lane.flow.queue.offer(lane, bucket, nowMs);
    }
    this.watch(bucket, nowMs);
    return true;
  }

  /** Call it whenever a bucket's tokens, claims or waiters change: it arranges the next look at the bucket. */
  watch(bucket: Bucket, nowMs: number): void {
    let atMs = bucket.limit === UNLIMITED ? bucket.pausedUntilMs : Number.POSITIVE_INFINITY;
    if (bucket.open.top !== undefined) {
      if (bucket.hasToken(nowMs)) this.due.include(bucket.due);
      else atMs = Math.min(atMs, bucket.timeOf(bucket.claims + 1, nowMs));
    } else if (bucket.users === 0 && bucket.alarm.heap === undefined)
      atMs = Math.min(atMs, nowMs + IDLE_CHECK_MS);
    if (atMs !== Number.POSITIVE_INFINITY && this.buckets.get(bucket.key) === bucket) {
      this.deadlines.setNoLaterThan(bucket.alarm, atMs);
    }
  }

  review(bucket: Bucket, nowMs: number): void {
    bucket.alarm.leave();
    const fullAtMs =
      bucket.limit.ratePerSecond === 0 ? bucket.pausedUntilMs : bucket.timeOf(bucket.limit.burst, nowMs);
    if (
      bucket.limit === UNLIMITED ? nowMs >= bucket.pausedUntilMs : bucket.users === 0 && fullAtMs <= nowMs
    ) {
      this.free(bucket, nowMs);
      return;
    }
    if (bucket.users === 0) this.deadlines.set(bucket.alarm, Math.max(fullAtMs, nowMs + IDLE_CHECK_MS));
    this.watch(bucket, nowMs);
  }

  private create(key: string, limit: Limit, nowMs: number): Bucket {
    const bucket = new Bucket(this, key, limit, nowMs);
    this.buckets.set(key, bucket);
    return bucket;
  }

  private free(bucket: Bucket, nowMs: number): void {
    this.buckets.delete(bucket.key);
    for (const gate of bucket.gates.values()) {
      for (let lane = gate.next; lane; lane = gate.next) this.routes.recall(lane, nowMs);
    }
    bucket.due.leave();
  }
}
