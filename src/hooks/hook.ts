/** What the broker knows about hooks. No Lua value or engine type crosses this interface. */

/** Names and values in turn. Each is a byte string: one character per byte, as latin1 decoding gives. */
export type HeaderBytes = readonly string[];

export interface EnqueueInput {
  queue: string;
  headers: HeaderBytes;
  payloadSize: number;
}

/** Checked against wire/limits.ts. A field is undefined where the script said nothing. */
export interface EnqueueDecision {
  reject: string | undefined;
  fairnessKey: string | undefined;
  weight: number | undefined;
  throttleKeys: readonly string[] | undefined;
  cost: number | undefined;
  priority: number | undefined;
  delayMs: number | undefined;
  deliverAtMs: number | undefined;
  ttlMs: number | undefined;
  dedupeKey: string | undefined;
}

export interface FailureInput {
  queue: string;
  id: string;
  headers: HeaderBytes;
  error: string;
  /** 1 on the first failure. */
  attempts: number;
}

export interface FailureDecision {
  action: "retry" | "dlq";
  delayMs: number | undefined;
  pause: { throttleKey: string; forMs: number } | undefined;
}

/** `script`: does not compile. `runtime`: a plain error or a bad result. `open`: the breaker refused the call. */
export type HookErrorKind = "script" | "runtime" | "budget" | "open";

export class HookError extends Error {
  constructor(
    readonly kind: HookErrorKind,
    message: string,
  ) {
    super(message);
  }
}

export interface HookStatus {
  calls: number;
  /** Every failed call, overruns and refusals by the breaker included. */
  errors: number;
  overruns: number;
  lastError: string;
  /** 0 while the breaker is closed. */
  breakerOpenForMs: number;
}

export interface Hook<Input, Decision> {
  /** Throws only HookError. `nowMs` is monotonic and drives the circuit breaker. */
  run(input: Input, nowMs: number): Decision;
  status(nowMs: number): HookStatus;
}

export type EnqueueHook = Hook<EnqueueInput, EnqueueDecision>;
export type FailureHook = Hook<FailureInput, FailureDecision>;

/** What a script may ask of its surroundings. */
export interface HookHost {
  config(key: string): string | undefined;
  /** In [0, 1). */
  random(): number;
}

/** Compiling runs the script's top level, and throws HookError with the line and the cause. */
export interface HookEngine {
  compileEnqueue(source: string, host: HookHost): EnqueueHook;
  compileFailure(source: string, host: HookHost): FailureHook;
}

export interface HookLimits {
  timeoutMs: number;
  memoryLimitBytes: number;
  breakerThreshold: number;
  breakerCooldownMs: number;
}

export const DEFAULT_HOOK_LIMITS: HookLimits = {
  timeoutMs: 10,
  memoryLimitBytes: 1024 * 1024,
  breakerThreshold: 3,
  breakerCooldownMs: 10_000,
};
