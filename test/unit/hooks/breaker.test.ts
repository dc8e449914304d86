import { expect, test } from "vitest";
import { enqueueHook, enqueueInput, failureOf } from "./support.js";

const SCRIPT = `
local runs = 0
function on_enqueue(msg)
  runs = runs + 1
  while msg.headers.spin do end
  if msg.headers.fail then error("odd header") end
  return { cost = runs }
end`;
const OVERRUN = "line 5: exceeded the time limit of 1 ms";

const newHook = (limits) => enqueueHook(SCRIPT, { timeoutMs: 1, ...limits });
const fail = (hook, header, nowMs = 0) => failureOf(() => hook.run(enqueueInput({ [header]: "1" }), nowMs));

test("three overruns in a row open the breaker until the cooldown ends", () => {
  const hook = newHook();
  for (const nowMs of [0, 0, 500]) expect(fail(hook, "spin", nowMs).kind).toBe("budget");
  expect(fail(hook, "innocent", 10_499)).toEqual({
    kind: "open",
    message: `the circuit breaker is open for another 1 ms, after: ${OVERRUN}`,
  });
  expect(hook.status(1500)).toEqual({
    calls: 4,
    errors: 4,
    overruns: 3,
    lastError: OVERRUN,
    breakerOpenForMs: 9000,
  });
  // The refused call did not run the script.
  expect(hook.run(enqueueInput(), 10_500).cost).toBe(4);
  expect(hook.status(10_500).breakerOpenForMs).toBe(0);
});

test("after the cooldown it takes a new row of overruns", () => {
  const hook = newHook({ breakerThreshold: 2, breakerCooldownMs: 50 });
  const kinds = [0, 0, 49, 50, 50, 50].map((nowMs) => fail(hook, "spin", nowMs).kind);
  expect(kinds).toEqual(["budget", "budget", "open", "budget", "budget", "open"]);
});

test("plain errors never open it, and any call within budget ends a row", () => {
  const hook = newHook();
  for (const header of ["spin", "spin", "fail", "fail", "fail", "spin", "spin"]) fail(hook, header);
  hook.run(enqueueInput(), 0);
  for (const header of ["spin", "spin", "fail"]) fail(hook, header);
  expect(hook.status(0)).toEqual({
    calls: 11,
    errors: 10,
    overruns: 6,
    lastError: "line 6: odd header",
    breakerOpenForMs: 0,
  });
});

test("each hook has its own breaker", () => {
  const [broken, healthy] = [newHook({ breakerThreshold: 1 }), newHook({ breakerThreshold: 1 })];
  fail(broken, "spin");
  expect(fail(broken, "innocent").kind).toBe("open");
  expect(healthy.run(enqueueInput(), 0).cost).toBe(1);
});

test("a host that throws fails the call, and pcall does not hide it", () => {
  const config = () => {
    throw new TypeError("no config");
  };
  const hook = enqueueHook("function on_enqueue() pcall(fila.get, 'a') end", {}, { config, random: () => 0 });
  expect(fail(hook, "any")).toEqual({
    kind: "runtime",
    message: "line 1: internal error: TypeError: no config",
  });
});
