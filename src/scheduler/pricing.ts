import type { Flow } from "./flow.js";

/** How far each finished job moves the estimate. */
const SMOOTHING = 0.25;
const SHORTEST_JOB_MS = 0.01;

/** Estimates what a key's next job will take, for queues that share worker time rather than message count. */
export class JobTimes {
  /** The first guess for a key with no history. */
  private typicalMs = 1;

  estimate(flow: Flow, nowMs: number): number {
    // Jobs that are still running count too, or a new key with long jobs would take every worker at a short job's price.
    const runningMs = flow.inFlight === 0 ? 0 : nowMs - flow.startedSumMs / flow.inFlight;
    return Math.max(flow.estimateMs || this.typicalMs, runningMs);
  }

  /** Returns the time to charge. */
  learn(flow: Flow, elapsedMs: number): number {
    const tookMs = Math.max(elapsedMs, SHORTEST_JOB_MS);
    flow.estimateMs =
      flow.estimateMs === 0 ? tookMs : flow.estimateMs + SMOOTHING * (tookMs - flow.estimateMs);
    this.typicalMs += SMOOTHING * (tookMs - this.typicalMs);
    return tookMs;
  }
}
