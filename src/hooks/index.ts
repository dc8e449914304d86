import { readEnqueueDecision, readFailureDecision } from "./decisions.js";
import { GuardedHook } from "./guarded-hook.js";
import type {
  EnqueueHook,
  EnqueueInput,
  FailureHook,
  FailureInput,
  HookEngine,
  HookHost,
  HookLimits,
} from "./hook.js";
import { enqueueMessage, failureMessage } from "./messages.js";
import { Script } from "./script.js";

export { MissingFunction } from "./script.js";

export function createLuaEngine(limits: HookLimits): HookEngine {
  return {
    compileEnqueue(source: string, host: HookHost): EnqueueHook {
      const script = new Script(source, "on_enqueue", host, limits);
      const { meter } = script;
      return new GuardedHook(
        (input: EnqueueInput) => readEnqueueDecision(script.call(enqueueMessage(input, meter)), meter),
        limits,
      );
    },
    compileFailure(source: string, host: HookHost): FailureHook {
      const script = new Script(source, "on_failure", host, limits);
      const { meter } = script;
      return new GuardedHook(
        (input: FailureInput) => readFailureDecision(script.call(failureMessage(input, meter)), meter),
        limits,
      );
    },
  };
}
