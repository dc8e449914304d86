import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  enqueueHook,
  enqueueInput,
  evaluate,
  failureHook,
  failureInput,
  failureOf,
  hostWith,
} from "./support.js";

const onEnqueue = (result, headers) =>
  enqueueHook(`function on_enqueue(msg) return ${result} end`).run(enqueueInput(headers), 0);
const onFailure = (result, input) =>
  failureHook(`function on_failure(msg) return ${result} end`).run(failureInput(input), 0);

describe("on_enqueue", () => {
  test.each([
    ["nil", {}],
    ["{}", {}],
    ["{ fairness_key = msg.queue, weight = msg.payload_size }", { fairnessKey: "orders", weight: 42 }],
    ["{ fairness_key = 84 / 2, dedupe_key = 1.5 }", { fairnessKey: "42", dedupeKey: "1.5" }],
    ["{ throttle_keys = { nil, 'a', nil, 7, 'a', [9] = 'z' } }", { throttleKeys: ["a", "7", "z"] }],
    ["{ throttle_keys = {} }", { throttleKeys: [] }],
    ["{ reject = 'trop tôt' }", { reject: "trop tôt" }],
    ["{ reject = '' }", { reject: "no reason given" }],
    ["{ reject = false, typo = nil }", {}],
    [
      "{ cost = 1e9, priority = 0, delay_ms = 2.5, ttl_ms = 1 }",
      { cost: 1e9, priority: 0, delayMs: 3, ttlMs: 1 },
    ],
    ["{ deliver_at_ms = 1900000000000 }", { deliverAtMs: 1_900_000_000_000 }],
  ])("may return %s", (result, decision) => {
    expect(onEnqueue(result)).toEqual(decision);
  });

  test.each([
    ["'acme'", 'the result must be a table, not the string "acme"'],
    ["false", "the result must be a table, not false"],
    ["{ 'acme' }", "unknown field [1]"],
    [
      "{ throttle_key = 'a' }",
      "unknown field 'throttle_key'; the fields are fairness_key, weight, throttle_keys",
    ],
    ["setmetatable({}, { __index = { throttle_keys = { 'a' } } })", "the result must be a plain table"],
    ["{ fairness_key = {} }", "fairness_key must be a string or a number, not a table"],
    ["{ fairness_key = '' }", "fairness_key must be 1 to 255 bytes long, not 0"],
    ["{ fairness_key = ('é'):rep(128) }", "fairness_key must be 1 to 255 bytes long, not 256"],
    ["{ dedupe_key = ('é'):sub(1, 1) }", "dedupe_key must be valid UTF-8"],
    ["{ weight = '3' }", 'weight must be a whole number from 1 to 1000000, not the string "3"'],
    ["{ weight = 0 }", "weight must be"],
    ["{ weight = 1.5 }", "weight must be"],
    ["{ cost = 1e9 + 1 }", "cost must be"],
    ["{ priority = 256 }", "priority must be"],
    ["{ delay_ms = 0/0 }", "delay_ms must be"],
    ["{ deliver_at_ms = math.huge }", "deliver_at_ms must be"],
    ["{ ttl_ms = 0 }", "ttl_ms must be"],
    ["{ delay_ms = 0, deliver_at_ms = 0 }", "delay_ms and deliver_at_ms cannot both be set"],
    ["{ reject = true }", "reject must be a string, not true"],
    ["{ throttle_keys = 'a' }", "throttle_keys must be a list"],
    ["{ throttle_keys = { stripe = true } }", "throttle_keys must be a list"],
    ["{ throttle_keys = { false } }", "each of throttle_keys must be a string or a number, not false"],
    ["{ throttle_keys = { ('abcdefghijklmnopq'):byte(1, -1) } }", "throttle_keys must be at most 16 keys"],
    ["{ throttle_keys = { ('a'):rep(257):byte(1, -1) } }", "throttle_keys must be at most 16 keys"],
  ])("may not return %s", (result, message) => {
    expect(failureOf(() => onEnqueue(result))).toEqual({
      kind: "runtime",
      message: expect.stringContaining(message),
    });
  });

  test("gives back any UTF-8 header unchanged", () => {
    const hook = enqueueHook(
      "function on_enqueue(msg) local k, v = next(msg.headers) return { fairness_key = k .. v } end",
    );
    const text = fc.string({ unit: "binary", minLength: 1, maxLength: 30 });
    fc.assert(
      fc.property(text, text, (name, value) => {
        expect(hook.run(enqueueInput({ [name]: value }), 0).fairnessKey).toBe(name + value);
      }),
      { seed: 1, examples: [["__proto__", "\ufeff"]] },
    );
  });
});

describe("on_failure", () => {
  test("sees the failure", () => {
    const key =
      "table.concat({ msg.queue, msg.id, msg.error, #msg.error, msg.attempts, msg.headers.a }, ' ')";
    const input = { headers: { a: "b" }, error: "déçu", attempts: 4 };
    expect(onFailure(`{ action = 'retry', pause_throttle = ${key}, pause_ms = 9.9 }`, input)).toEqual({
      action: "retry",
      pause: { throttleKey: "orders id-1 déçu 6 4 b", forMs: 10 },
    });
  });

  test.each([
    ["{ action = 'retry' }", { action: "retry" }],
    ["{ action = 'retry', delay_ms = 99.5 }", { action: "retry", delayMs: 100 }],
    ["{ action = 'dlq', delay_ms = 5 }", { action: "dlq" }],
  ])("may return %s", (result, decision) => {
    expect(onFailure(result)).toEqual(decision);
  });

  test.each([
    ["nil", "the result must be a table, not nil"],
    ["{}", 'action must be "retry" or "dlq", not nil'],
    ["{ action = 'drop' }", 'not the string "drop"'],
    ["{ action = 'retry', delay_ms = -1 }", "delay_ms must be"],
    ["{ action = 'retry', delay = 1 }", "unknown field 'delay'"],
    ["{ action = 'retry', pause_ms = 1 }", "must be set together"],
    ["{ action = 'retry', pause_throttle = 'a' }", "must be set together"],
  ])("may not return %s", (result, message) => {
    expect(failureOf(() => onFailure(result))).toEqual({
      kind: "runtime",
      message: expect.stringContaining(message),
    });
  });
});

describe("the fila table", () => {
  test("get reads the host's current config, in UTF-8", () => {
    let value = "thé";
    const host = { config: (key) => (key === "clé" ? value : undefined), random: () => 0 };
    const hook = enqueueHook(
      "function on_enqueue() return { fairness_key = fila.get('clé'), dedupe_key = fila.get('x') } end",
      {},
      host,
    );
    expect(hook.run(enqueueInput(), 0)).toEqual({ fairnessKey: "thé" });
    value = "café";
    expect(hook.run(enqueueInput(), 0)).toEqual({ fairnessKey: "café" });
  });

  test.each([
    [0.5, "100 200 800 1000"],
    [0, "75 150 600 750"],
    [0.999999, "125 250 1000 1000"],
  ])("exponential_backoff doubles, jitters and caps when the host draws %d", (random, delays) => {
    const body =
      "local function f(n) return fila.helpers.exponential_backoff(n, 100, 1000) end return f(1), f(2), f(4), f(5000)";
    expect(evaluate(body, hostWith({ random }))).toBe(delays);
  });

  test("tenant_route falls back to the default key", () => {
    const keyFor = (headers) => onEnqueue("fila.helpers.tenant_route(msg, 't')", headers).fairnessKey;
    expect([keyFor({ t: "acme" }), keyFor({ t: "" }), keyFor({})]).toEqual(["acme", "default", "default"]);
  });

  test("rate_limit_keys fills patterns once, and leaves out those it cannot", () => {
    const keys = "fila.helpers.rate_limit_keys(msg, { '{x-a}:{b}', 'r:{region}', 'all', 'odd{' })";
    expect(onEnqueue(`{ throttle_keys = ${keys} }`, { "x-a": "{b}%1", b: "2" }).throttleKeys).toEqual([
      "{b}%1:2",
      "all",
      "odd{",
    ]);
  });

  test("max_retries gives up at the maximum", () => {
    const actionAt = (attempts) =>
      onFailure("fila.helpers.max_retries(msg.attempts, 3)", { attempts }).action;
    expect([2, 3].map(actionAt)).toEqual(["retry", "dlq"]);
  });

  test("math.random draws from the host", () => {
    expect(
      evaluate("return math.random(), math.random(4), math.random(10, 13)", hostWith({ random: 0.75 })),
    ).toBe("0.75 4 13");
  });
});
