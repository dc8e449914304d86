import { performance } from "node:perf_hooks";
import { MAX_TIMER_MS } from "./checks.js";

/** The monotonic clock that every `…At` number in the SDK is read from. */
export function now(): number {
  return performance.now();
}

/** One timer for many deadlines. Its owner looks at what is due when it rings, and sets it again. */
export class Alarm {
  private dueAt = Number.POSITIVE_INFINITY;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly ring: () => void) {}

  ringBy(dueAt: number): void {
    if (dueAt >= this.dueAt) return;
    clearTimeout(this.timer);
    this.dueAt = dueAt;
    this.timer = setTimeout(
      () => {
        this.clear();
        this.ring();
      },
      Math.min(Math.max(Math.ceil(dueAt - now()), 1), MAX_TIMER_MS),
    );
  }

  clear(): void {
    clearTimeout(this.timer);
    this.dueAt = Number.POSITIVE_INFINITY;
  }
}
