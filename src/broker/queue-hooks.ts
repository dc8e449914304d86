import {
  type EnqueueDecision,
  type EnqueueHook,
  type FailureDecision,
  type FailureHook,
  type FailureInput,
  type Hook,
  HookError,
  type HookHost,
} from "../hooks/hook.js";
import { invalid } from "../wire/errors.js";
import { headerBytes } from "../wire/record.js";
import type { Core } from "./core.js";
import type { QueueSettings } from "./queue-settings.js";
import { QuietLog } from "./quiet-log.js";

type Compile<Input, Decision> = (source: string) => Hook<Input, Decision>;

/** Stands in for a stored script that no longer compiles, so that the failure policy applies and the queue still opens. */
function brokenHook<Input, Decision>(error: HookError): Hook<Input, Decision> {
  let calls = 0;
  return {
    run(): never {
      calls++;
      throw error;
    },
    status: () => ({ calls, errors: calls, overruns: 0, lastError: error.message, breakerOpenForMs: 0 }),
  };
}

/** One queue's compiled scripts. */
export class QueueHooks {
  readonly onEnqueue: EnqueueHook | undefined;
  readonly onFailure: FailureHook | undefined;
  private readonly errors: QuietLog;
  private readonly breaker: QuietLog;

  /**
   * A script that `previous` has already keeps its state. With `previous`, a script that does not compile is refused;
   * without, the queue is being loaded.
   */
  constructor(
    private readonly core: Core,
    host: HookHost,
    private readonly queue: string,
    private readonly settings: QueueSettings,
    previous: QueueHooks | "new" | "stored",
  ) {
    this.errors = new QuietLog(core.log, "warn");
    this.breaker = new QuietLog(core.log, "warn");
    const old = typeof previous === "string" ? undefined : previous;
    const { onEnqueueScript, onFailureScript } = settings;
    const stored = previous === "stored";
    this.onEnqueue =
      old?.settings.onEnqueueScript === onEnqueueScript
        ? old.onEnqueue
        : this.compile("on_enqueue", onEnqueueScript, stored, (source) =>
            core.hooks.compileEnqueue(source, host),
          );
    this.onFailure =
      old?.settings.onFailureScript === onFailureScript
        ? old.onFailure
        : this.compile("on_failure", onFailureScript, stored, (source) =>
            core.hooks.compileFailure(source, host),
          );
  }

  enqueue(record: Buffer, payloadSize: number): EnqueueDecision | HookError | undefined {
    const { onEnqueue, queue } = this;
    return (
      onEnqueue && this.run("on_enqueue", onEnqueue, { queue, headers: headerBytes(record), payloadSize })
    );
  }

  failure(input: FailureInput): FailureDecision | HookError | undefined {
    return this.onFailure && this.run("on_failure", this.onFailure, input);
  }

  private run<Input, Decision>(
    name: string,
    hook: Hook<Input, Decision>,
    input: Input,
  ): Decision | HookError {
    const { nowMs } = this.core.pacer;
    try {
      return hook.run(input, nowMs);
    } catch (error) {
      if (!(error instanceof HookError)) throw error;
      const details = { queue: this.queue, hook: name, error: error.message };
      if (hook.status(nowMs).breakerOpenForMs > 0)
        this.breaker.report(nowMs, details, "a hook's circuit breaker is open");
      else this.errors.report(nowMs, details, "a hook failed");
      return error;
    }
  }

  private compile<Input, Decision>(
    name: string,
    source: string,
    stored: boolean,
    compile: Compile<Input, Decision>,
  ): Hook<Input, Decision> | undefined {
    try {
      return source === "" ? undefined : compile(source);
    } catch (error) {
      if (!(error instanceof HookError)) throw error;
      if (!stored) throw invalid(`invalid ${name} script: ${error.message}`);
      this.core.log.error(
        { queue: this.queue, hook: name, error: error.message },
        "a stored hook does not load",
      );
      return brokenHook(error);
    }
  }
}
