import type { Log } from "./environment.js";

const INTERVAL_MS = 10_000;

/** For one kind of trouble that can strike every message: a line every ten seconds, with a count of the rest. */
export class QuietLog {
  private nextAtMs = Number.NEGATIVE_INFINITY;
  private suppressed = 0;

  constructor(
    private readonly log: Log,
    private readonly level: "warn" | "error",
  ) {}

  report(nowMs: number, details: object, message: string): void {
    if (nowMs < this.nextAtMs) {
      this.suppressed++;
      return;
    }
    this.log[this.level](
      this.suppressed > 0 ? { ...details, suppressed: this.suppressed } : details,
      message,
    );
    this.nextAtMs = nowMs + INTERVAL_MS;
    this.suppressed = 0;
  }
}
