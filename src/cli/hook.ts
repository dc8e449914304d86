/** `fila hook test`: runs a hook once, with no broker. */
import type { Command } from "commander";
import { toBytes } from "../hooks/byte-strings.js";
import {
  DEFAULT_HOOK_LIMITS,
  type EnqueueDecision,
  type FailureDecision,
  HookError,
  type HookHost,
} from "../hooks/hook.js";
import { MAX_FRAME_BYTES } from "../wire/limits.js";
import { inputName, readText } from "./files.js";
import { aligned, type Cell, report } from "./output.js";
import { collectHeader, formatTime, MAX_UINT32, wholeNumber } from "./values.js";

const SAMPLE_ID = "00000000-0000-7000-8000-000000000000";

interface TestOptions {
  header?: Map<string, string>;
  config?: Map<string, string>;
  queue: string;
  payloadSize: number;
  attempts?: number;
  error?: string;
}

type Outcome = ({ hook: "on_enqueue" } & EnqueueDecision) | ({ hook: "on_failure" } & FailureDecision);

async function runHook(source: string, options: TestOptions): Promise<Outcome> {
  const { createLuaEngine, MissingFunction } = await import("../hooks/index.js");
  const engine = createLuaEngine(DEFAULT_HOOK_LIMITS);
  const host: HookHost = { config: (key) => options.config?.get(key), random: Math.random };
  const { queue, payloadSize, attempts, error } = options;
  const headers = [...(options.header ?? [])].flat().map(toBytes);
  const runOnEnqueue = (): Outcome => ({
    hook: "on_enqueue",
    ...engine.compileEnqueue(source, host).run({ queue, headers, payloadSize }, 0),
  });
  const runOnFailure = (): Outcome => {
    const input = { queue, headers, id: SAMPLE_ID, error: error ?? "", attempts: attempts ?? 1 };
    return { hook: "on_failure", ...engine.compileFailure(source, host).run(input, 0) };
  };

  const isFailure = attempts !== undefined || error !== undefined;
  if (isFailure) return runOnFailure();
  for (const run of [runOnEnqueue, runOnFailure]) {
    try {
      return run();
    } catch (failure) {
      if (!(failure instanceof MissingFunction)) throw failure;
    }
  }
  throw new MissingFunction("on_enqueue(msg) or on_failure");
}

/** Under the names that the script used. */
function fieldsOf(outcome: Outcome): Record<string, Cell | undefined> {
  if (outcome.hook === "on_failure") {
    const { action, delayMs, pause } = outcome;
    return { action, delay_ms: delayMs, pause_throttle: pause?.throttleKey, pause_ms: pause?.forMs };
  }
  if (outcome.reject !== undefined) return { reject: outcome.reject };
  const { deliverAtMs } = outcome;
  return {
    fairness_key: outcome.fairnessKey ?? "(not set)",
    weight: outcome.weight ?? "(not set)",
    throttle_keys: outcome.throttleKeys?.join(", ") || "(none)",
    cost: outcome.cost,
    priority: outcome.priority,
    delay_ms: outcome.delayMs,
    deliver_at_ms: deliverAtMs === undefined ? undefined : `${deliverAtMs} (${formatTime(deliverAtMs)})`,
    ttl_ms: outcome.ttlMs,
    dedupe_key: outcome.dedupeKey,
  };
}

async function testHook(path: string, options: TestOptions, command: Command): Promise<void> {
  const outcome = await runHook(await readText(path), options).catch((error: unknown) => {
    throw error instanceof HookError ? new Error(`${inputName(path)}: ${error.message}`) : error;
  });
  const rows = Object.entries({ hook: outcome.hook, ...fieldsOf(outcome) }).filter(
    ([, cell]) => cell !== undefined,
  );
  await report(command, outcome, aligned(rows));
}

export function registerHookCommands(program: Command): void {
  program
    .command("hook")
    .description("work with Lua hooks")
    .command("test")
    .description("run a hook once, with no broker, and print its decision")
    .argument("<file>", "a Lua script, or - for stdin")
    .option("--header <name=value>", "a header of the message (repeatable)", collectHeader)
    .option("--config <name=value>", "a value for fila.get (repeatable)", collectHeader)
    .option("--queue <name>", "msg.queue", "test")
    .option("--payload-size <bytes>", "msg.payload_size", wholeNumber(0, MAX_FRAME_BYTES), 0)
    .option(
      "--attempts <n>",
      "run on_failure, with this msg.attempts (default: 1)",
      wholeNumber(1, MAX_UINT32),
    )
    .option("--error <text>", "run on_failure, with this msg.error")
    .action(testHook);
}
