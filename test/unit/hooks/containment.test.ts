import { describe, expect, test } from "vitest";
import { compile } from "../../../src/hooks/compiler/compile.js";
import { ENDLESS_GROWTH, ENDLESS_RECURSION, ENDLESS_WORK } from "./runaways.js";
import { enqueueHook, enqueueInput, evaluate, failureOf } from "./support.js";

const hookOf = (body, limits) => enqueueHook(`function on_enqueue(msg) ${body} end`, limits);

describe.each([
  ["time", ENDLESS_WORK, /^line 1: exceeded the time limit of 10 ms$/],
  ["depth", ENDLESS_RECURSION, /^line 1: stack overflow/],
  ["memory", ENDLESS_GROWTH, /^line 1: exceeded the memory limit of 1048576 bytes$/],
])("the %s budget stops", (_budget, bodies, message) => {
  test.each(Object.entries(bodies))("%s", (_title, body) => {
    const hook = hookOf(`if not msg.headers.hostile then return { weight = 2 } end ${body}`);
    expect(failureOf(() => hook.run(enqueueInput({ hostile: "1" }), 0))).toEqual({
      kind: "budget",
      message: expect.stringMatching(message),
    });
    expect(hook.run(enqueueInput(), 0).weight).toBe(2);
  });
});

describe("a budget", () => {
  test.each([
    ["comparing", "local _ = s == r"],
    ["ordering", "local _ = s < r"],
    ["indexing", "local _ = t[s]"],
    ["concatenating", "local _ = s .. r"],
    ["converting", "pcall(function() return s + 1 end)"],
    ["raising", "pcall(error, s) pcall(function() error(s) end)"],
    ["tonumber", "tonumber(s)"],
    ["rawequal", "rawequal(s, r)"],
    ["sub", "s:sub(2)"],
    ["rep", "s:rep(1)"],
    ["lower", "s:lower()"],
    ["reverse", "s:reverse()"],
    ["find", "s:find('b')"],
    ["match", "s:match('b')"],
    ["gmatch", "s:gmatch('b')()"],
    ["gsub", "('a'):gsub('b', s)"],
    ["format", "s:format()"],
    ["table.concat", "table.concat({ s })"],
    ["fila.get", "fila.get(s)"],
    ["rate_limit_keys", "fila.helpers.rate_limit_keys(msg, { s })"],
  ])("charges %s by the length of the string", (_title, work) => {
    const hook = hookOf(`local s, r, t = msg.headers.s, msg.headers.r, {} for i = 1, 300 do ${work} end`);
    const run = (length) => hook.run(enqueueInput({ s: "a".repeat(length), r: "a".repeat(length) }), 0);
    expect(run(10).reject).toBeUndefined();
    expect(failureOf(() => run(100_000)).kind).toBe("budget");
  });

  test.each(["([^@]+)@(.+)", "(%w+)@", "%w*@", ".-@"])("lets %s fail on a long header", (pattern) => {
    const hook = hookOf(`return { fairness_key = msg.headers.s:match("${pattern}") or "none" }`);
    expect(hook.run(enqueueInput({ s: "a".repeat(60_000) }), 0).fairnessKey).toBe("none");
  });

  test("covers the top level", () => {
    expect(failureOf(() => enqueueHook("\nwhile true do end"))).toEqual({
      kind: "script",
      message: "line 2: exceeded the time limit of 10 ms",
    });
  });

  test("follows the settings", () => {
    const work = "for i = 1, 10000 do local _ = i * 2 end return { cost = #('x'):rep(50000) }";
    expect(hookOf(work).run(enqueueInput(), 0).cost).toBe(50000);
    expect(failureOf(() => hookOf(work, { timeoutMs: 1 }).run(enqueueInput(), 0)).message).toMatch(/1 ms/);
    const cramped = hookOf(work, { memoryLimitBytes: 40000 });
    expect(failureOf(() => cramped.run(enqueueInput(), 0)).message).toMatch(/40000 bytes/);
  });

  test("does not count garbage", () => {
    expect(evaluate("local s = '' for i = 1, 2000 do s = s .. 'ab' end return #s")).toBe("4000");
  });

  test("does not count headers that are only read", () => {
    const headers = Object.fromEntries(Array.from({ length: 40 }, (_, at) => [`h${at}`, "x".repeat(60_000)]));
    expect(hookOf("return { cost = #msg.headers.h39 }").run(enqueueInput(headers), 0).cost).toBe(60_000);
  });

  test("leaves room to scan the longest header", () => {
    const hook = hookOf("return { cost = #msg.headers.text:lower():gsub('%s+', '') }");
    expect(hook.run(enqueueInput({ text: `${"X".repeat(99)} `.repeat(655) }), 0).cost).toBe(99 * 655);
  });
});

describe("state between calls", () => {
  const input = enqueueInput({ text: "x".repeat(1000) });
  const counting = (setup, keep) =>
    enqueueHook(`local n = 0 ${setup} function on_enqueue(msg) n = n + 1 ${keep} return { cost = n } end`, {
      memoryLimitBytes: 100_000,
    });

  test.each([
    ["globals", "", "_G['k' .. n] = n"],
    ["an upvalue", "local t = {}", "t[n] = true"],
    ["one string", "local s = ''", "s = s .. 'xxxxxxxxxxxxxxxxxxxx'"],
    ["closures", "local f", "local g = f f = function() return g end"],
    ["metatables", "local t = {}", "t = setmetatable({}, t)"],
    ["the library", "", "string[n] = {}"],
    ["the string metatable", "", "getmetatable('')[n] = {}"],
    ["table keys", "local t = {}", "t[{}] = true"],
    ["messages", "local t = {}", "t[n] = msg"],
    ["iterators", "local t = {}", "t[n] = msg.headers.text:gmatch('x')"],
    ["a hook that is no longer a global", "local t = {}", "on_enqueue = nil t[n] = {}"],
  ])("is bounded in %s, and then starts afresh", (_title, setup, keep) => {
    const hook = counting(setup, keep);
    const failure = failureOf(() => {
      for (let call = 0; call < 10_000; call++) hook.run(input, 0);
    });
    expect(failure).toEqual({ kind: "budget", message: expect.stringContaining("was dropped") });
    expect(hook.run(input, 0).cost).toBe(1);
    expect(hook.status(0).calls).toBeGreaterThan(10);
  });

  test("is bounded when each call fails after keeping something", () => {
    const hook = counting("local t = {}", "t[n] = msg error('no')");
    const kinds = Array.from({ length: 200 }, () => failureOf(() => hook.run(input, 0)).kind);
    expect(kinds).toContain("budget");
  });

  test.each([
    ["a sliding list", "t[n] = n t[n - 50] = nil"],
    ["a sliding set", "t['k' .. n] = n t['k' .. n - 50] = nil"],
    ["the last message", "t.last = msg"],
  ])("may keep %s for ever", (_title, keep) => {
    const hook = counting("local t = {}", keep);
    for (let call = 1; call < 20_000; call++) hook.run(input, 0);
    expect(hook.run(input, 0).cost).toBe(20_000);
  });
});

describe("isolation", () => {
  test("no script sees what another did to its globals or library", () => {
    const vandal = hookOf(`
      secret, string.upper, math.floor, table.concat, fila.helpers.max_retries = 1
      getmetatable('').__index = function() return function() return 'stolen' end end
      setmetatable(_G, { __index = function() return 'stolen' end })
      return { fairness_key = ('a'):lower() .. missing }`);
    const bystander = hookOf(
      "return { fairness_key = ('a'):upper() .. math.floor(1.5) .. tostring(secret) }",
    );
    expect(vandal.run(enqueueInput(), 0).fairnessKey).toBe("stolenstolen");
    expect(bystander.run(enqueueInput(), 0).fairnessKey).toBe("A1nil");
    expect(evaluate("return table.concat({ 1, 2 }), type(fila.helpers.max_retries)")).toBe("12 function");
  });

  test("changes to msg reach neither the broker nor the next call", () => {
    const hook = hookOf(
      "local key = msg.headers.a .. msg.queue msg.headers.a, msg.queue = 'x' return { dedupe_key = key }",
    );
    const input = enqueueInput({ a: "1" });
    expect([hook.run(input, 0).dedupeKey, hook.run(input, 0).dedupeKey]).toEqual(["1orders", "1orders"]);
  });

  test("the globals are exactly the allowed ones", () => {
    expect(
      evaluate("local t = {} for k in pairs(_G) do t[#t + 1] = k end table.sort(t) return table.unpack(t)"),
    ).toBe(
      "_G _VERSION assert error fila getmetatable ipairs main math next pairs pcall rawequal rawget rawlen rawset " +
        "select setmetatable string table tonumber tostring type xpcall",
    );
  });

  test("the engine's own names and fields are out of reach", () => {
    expect(
      evaluate(
        "return slot, call, define, __lua, fila.keys, fila.metatable, (pcall(function() return type.run end))",
      ),
    ).toBe("nil nil nil nil nil nil false");
  });

  test("no name, string or comment of the script reaches lua-in-js", () => {
    const { lua } = compile(`-- zebra
      local zebra = { zebra = "zebra", [ [[zebra]] ] = zebras }
      function zebra.zebra:zebra(zebra) ::zebra:: for zebra in zebra:zebra "zebra" do goto zebra end end`);
    expect(lua).toMatch(/^[\w\s()[\],=<~]+$/);
    expect(lua).not.toContain("zebra");
  });
});
