import type { Bucket } from "./bucket.js";
import { Gate, URGENT_RANK } from "./gate.js";
import { type Lane, NO_BUCKETS } from "./lane.js";
import type { Throttles } from "./throttles.js";

/**
 * How a lane gets a token from all of its buckets at once without being starved and without starving others.
 *
 * Its route is its buckets, slowest first. It goes down the route backwards, waiting for its fair turn at each but
 * taking nothing; then forwards, claiming a token at each. On the way forwards it goes ahead of lanes that have not had
 * their turn. So it only ever holds a token while it waits, briefly, for a faster bucket; and since everyone claims in
 * the same order, no two lanes wait for each other. With one bucket this is a single stop.
 */
export class Routes {
  private readonly claimants = new Set<Lane>();

  constructor(private readonly throttles: Throttles) {}

  /**
   * True when the lane may take its tokens now; otherwise it is left waiting at a gate. `offeredBy` is the bucket that
   * has just called its turn.
   */
  advance(lane: Lane, nowMs: number, offeredBy?: Bucket): boolean {
    this.plan(lane, nowMs);
    const { route } = lane;
    const turnaround = route.length - 1;
    let offer = offeredBy;
    for (const bucket of route) {
      if (!bucket.stopped(nowMs)) continue;
      this.rewind(lane, 0, nowMs);
      lane.senior = false;
      return this.wait(lane, bucket, false, nowMs);
    }
    for (; lane.stop <= 2 * turnaround; lane.stop++) {
      const bucket = route[Math.abs(lane.stop - turnaround)];
      const urgent = lane.senior || lane.stop > turnaround;
      if (bucket !== offer && !mayPass(bucket, urgent, nowMs)) return this.wait(lane, bucket, urgent, nowMs);
      // The offer still stands for the claim that follows a look, since no time has passed.
      if (lane.stop >= turnaround) {
        bucket.claims++;
        if (bucket === offer) offer = undefined;
      }
    }
    return true;
  }

  /** Takes the tokens that `advance` claimed. */
  spend(lane: Lane, nowMs: number): void {
    for (const bucket of lane.route) bucket.take(nowMs);
    this.forget(lane, nowMs);
  }

  /** Keeps the lane's claims although it cannot be delivered yet. */
  hold(lane: Lane): void {
    this.claimants.add(lane);
  }

  /** Gives the claims back but keeps the turn that earned them. */
  yieldClaims(lane: Lane, nowMs: number): void {
    this.rewind(lane, Math.max(0, lane.route.length - 1), nowMs);
    lane.senior = true;
  }

  forget(lane: Lane, nowMs: number): void {
    this.reroute(lane, NO_BUCKETS, nowMs);
    lane.misses = 0;
    lane.waited = false;
  }

  leaveGate(lane: Lane, nowMs: number): void {
    const { gate } = lane;
    if (gate === undefined) return;
    gate.remove(lane);
    this.throttles.watch(gate.bucket, nowMs);
  }

  /** After a change of limits, claims may be held in the wrong order or for a bucket that has stopped. */
  revokeClaims(affected: (lane: Lane) => boolean, nowMs: number): void {
    for (const lane of [...this.claimants]) if (affected(lane)) this.recall(lane, nowMs);
  }

  /** Sends a waiting lane back to its flow, to start again. */
  recall(lane: Lane, nowMs: number): void {
    this.leaveGate(lane, nowMs);
    this.reroute(lane, NO_BUCKETS, nowMs);
    lane.flow.queue.makeReady(lane);
  }

  private wait(lane: Lane, bucket: Bucket, urgent: boolean, nowMs: number): false {
    if (lane.stop >= lane.route.length) this.claimants.add(lane);
    lane.waited = true;
    Gate.of(bucket, lane.flow.queue).add(lane, urgent);
    this.throttles.watch(bucket, nowMs);
    return false;
  }

  private plan(lane: Lane, nowMs: number): void {
    const route = this.throttles.routeFor(lane.throttleKeys, nowMs);
    const same = route.length === lane.route.length && route.every((bucket, i) => bucket === lane.route[i]);
    if (!same) this.reroute(lane, route, nowMs);
  }

  private reroute(lane: Lane, route: readonly Bucket[], nowMs: number): void {
    this.rewind(lane, 0, nowMs);
    lane.senior = false;
    for (const bucket of route) bucket.users++;
    for (const bucket of lane.route) {
      bucket.users--;
      this.throttles.watch(bucket, nowMs);
    }
    lane.route = route;
  }

  private rewind(lane: Lane, stop: number, nowMs: number): void {
    const { route } = lane;
    for (let i = Math.min(lane.stop - route.length, route.length - 1); i >= 0; i--) {
      route[i].claims--;
      this.throttles.watch(route[i], nowMs);
    }
    if (this.claimants.size > 0) this.claimants.delete(lane);
    lane.stop = stop;
  }
}

function mayPass(bucket: Bucket, urgent: boolean, nowMs: number): boolean {
  const ahead = bucket.open.top;
  return bucket.hasToken(nowMs) && (ahead === undefined || (urgent && ahead.rank !== URGENT_RANK));
}
