import { type Hook, HookError, type HookLimits, type HookStatus } from "./hook.js";

/** Puts the counters and the circuit breaker around a function that throws only HookError. */
export class GuardedHook<Input, Decision> implements Hook<Input, Decision> {
  private calls = 0;
  private errors = 0;
  private overruns = 0;
  private lastError = "";
  private overrunsInARow = 0;
  private openUntilMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly decide: (input: Input) => Decision,
    private readonly limits: HookLimits,
  ) {}

  run(input: Input, nowMs: number): Decision {
    this.calls++;
    if (nowMs < this.openUntilMs) {
      this.errors++;
      // `lastError` stays, since the overrun is what an operator needs to see.
      const leftMs = Math.ceil(this.openUntilMs - nowMs);
      throw new HookError(
        "open",
        `the circuit breaker is open for another ${leftMs} ms, after: ${this.lastError}`,
      );
    }
    try {
      const decision = this.decide(input);
      this.overrunsInARow = 0;
      return decision;
    } catch (error) {
      const failure =
        error instanceof HookError ? error : new HookError("runtime", `internal error: ${String(error)}`);
      this.record(failure, nowMs);
      throw failure;
    }
  }

  status(nowMs: number): HookStatus {
    const { calls, errors, overruns, lastError } = this;
    return {
      calls,
      errors,
      overruns,
      lastError,
      breakerOpenForMs: Math.max(Math.ceil(this.openUntilMs - nowMs), 0),
    };
  }

  private record(failure: HookError, nowMs: number): void {
    this.errors++;
    this.lastError = failure.message;
    if (failure.kind !== "budget") {
      this.overrunsInARow = 0;
      return;
    }
    this.overruns++;
    if (++this.overrunsInARow < this.limits.breakerThreshold) return;
    this.overrunsInARow = 0;
    this.openUntilMs = nowMs + this.limits.breakerCooldownMs;
  }
}
