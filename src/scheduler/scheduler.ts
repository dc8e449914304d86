import { Chain } from "./chain.js";
import { Deadlines } from "./deadlines.js";
import type { FairQueue } from "./fair-queue.js";
import { FlowPool } from "./flow-pool.js";
import { Slots } from "./slots.js";
import { Throttles } from "./throttles.js";

/** What all queues share. It does no IO and reads no clock: work happens only in `run`, at the time it is given. */
export class Scheduler {
  readonly slots = new Slots();
  readonly flowPool = new FlowPool();
  readonly deadlines = new Deadlines();
  readonly throttles = new Throttles(this.deadlines);
  /** Queues that may have something to deliver. */
  readonly due = new Chain<FairQueue>();
  /** The monotonic time of the command or run in progress. */
  nowMs = 0;

  /** Takes at most `steps` small steps. True when it stopped with work left. */
  run(nowMs: number, steps: number): boolean {
    this.nowMs = nowMs;
    for (let left = steps; left > 0; left--) {
      // Deadlines first, so that an expired message is never delivered; then lanes that have waited for a token.
      if (this.deadlines.ringOne(nowMs) || this.throttles.offerOne(nowMs)) continue;
      const queue = this.due.first;
      if (queue === undefined) return false;
      if (queue.step(nowMs)) this.due.push(queue.due);
      else queue.due.leave();
    }
    return true;
  }
}
