import { pathToFileURL } from "node:url";
import { DEFAULT_HOOK_LIMITS, type EnqueueInput } from "../src/hooks/hook.js";
import { createLuaEngine } from "../src/hooks/index.js";

const SCRIPT = `
function on_enqueue(msg)
  local headers = msg.headers
  return {
    fairness_key = headers["tenant"] or "default",
    weight = tonumber(headers["weight"]) or 1,
    throttle_keys = { "provider:" .. headers["provider"] },
  }
end`;

const WARM_UP_ROUNDS = 20;
const MEASURED_ROUNDS = 101;
const CALLS_PER_ROUND = 5000;

/** Decoded from bytes, as headers off the wire are: V8 compares string literals faster. */
function inputFor(tenant: number): EnqueueInput {
  const headers = ["tenant", `tenant-${tenant}`, "weight", String(1 + (tenant % 5)), "provider", "stripe"];
  return {
    queue: "orders",
    headers: headers.map((text) => Buffer.from(text).toString("latin1")),
    payloadSize: 1024,
  };
}

/** The median cost of a hook that reads three headers and returns a key, a weight and a throttle key. */
export function measureHookMicros(): number {
  const hook = createLuaEngine(DEFAULT_HOOK_LIMITS).compileEnqueue(SCRIPT, {
    config: () => undefined,
    random: Math.random,
  });
  const roundMicros: number[] = [];
  for (let round = 0; round < WARM_UP_ROUNDS + MEASURED_ROUNDS; round++) {
    const inputs = Array.from({ length: CALLS_PER_ROUND }, (_, tenant) => inputFor(tenant));
    const startMs = performance.now();
    for (const input of inputs) {
      if (hook.run(input, startMs).fairnessKey !== input.headers[1])
        throw new Error("the hook chose a wrong key");
    }
    roundMicros.push(((performance.now() - startMs) * 1000) / CALLS_PER_ROUND);
  }
  return roundMicros.slice(WARM_UP_ROUNDS).sort((left, right) => left - right)[MEASURED_ROUNDS >> 1];
}

if (process.argv[1] && import.meta.url === pathToFileURL(process.argv[1]).href) {
  console.log(`on_enqueue: ${measureHookMicros().toFixed(2)} µs a call (median)`);
}
