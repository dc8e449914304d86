import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { enqueueHook, enqueueInput, evaluate, failureHook, failureOf } from "./support.js";

const ENTRY = "function on_enqueue() end ";

function refusalOf(source) {
  const { kind, message } = failureOf(() => enqueueHook(source));
  expect(kind).toBe("script");
  return message;
}

describe("compiling refuses", () => {
  test.each([
    ["bad syntax", "function on_enqueue()\n  if x then\nend", /^line 3: 'end' expected near '<eof>'$/],
    ["an unfinished string", "\r\n\r\nx = 'é", /^line 3: unfinished string near ''é'$/],
    ["a stray first character", "\n@function on_enqueue() end", /^line 2: unexpected symbol '@' near ';'$/],
    [
      "a pasted space",
      "f()\u00a0f()",
      /^line 1: unexpected character '\u00a0' \(U\+00A0\); retype its non-breaking/,
    ],
    ["curly quotes", "\nf(“a”)", /^line 2: unexpected character '“' \(U\+201C\); retype its curly quotes/],
    ["a curly closing quote", 'f("a”)\n', /^line 1: unfinished string .*; retype its curly quotes/],
    ["another character", "x = '“' 😀", /^line 1: unexpected character '😀' \(U\+1F600\)$/],
    ["an error after a #! line", "#!/usr/bin/lua\nx = = 1", /^line 2: /],
    ["a missing label", "\ngoto nowhere", /^line 2: no visible label 'nowhere'/],
    ["a failing top level", "\nerror('not today')", /^line 2: not today$/],
    ["an empty script", "", /must define a global function on_enqueue\(msg\)/],
    ["a local function", "local function on_enqueue() end", /must define a global function/],
    ["a value that is no function", "on_enqueue = 1", /must define a global function/],
    ["an inexact integer", "x = 9007199254740993", /^line 1: the integer 9007199254740993 is not supported/],
    ["a script over 64 KiB", `--${"é".repeat(32_768)}`, /65538 bytes, and the limit is 65536/],
    ["deep parentheses", `x = ${"(".repeat(60_000)}`, /nested too deeply/],
    ["deep blocks", `${"do ".repeat(300)}${"end ".repeat(300)}`, /too many nested/],
    ["a long chain of operators", `x = 1${"+1".repeat(30_000)}`, /too many nested/],
    ["a long chain of calls", `x${"()".repeat(30_000)}`, /too many nested/],
    ["a flood of gotos", `${"goto a ".repeat(9000)}::a::`, /too many labels and gotos/],
    ["a flood of locals", "local a ".repeat(8000), /too many local variables/],
    ["a flood of arguments", `f(${"1,".repeat(30_000)}1)`, /too many values in a list/],
    [
      "a flood of branches",
      `${`if a then ${"elseif a then ".repeat(300)} else `.repeat(2)}end end`,
      /too many 'elseif'/,
    ],
  ])("%s", (_title, source, message) => {
    expect(refusalOf(source)).toMatch(message);
  });

  test("on_failure's script without on_failure", () => {
    expect(failureOf(() => failureHook(ENTRY)).message).toContain("on_failure(msg)");
  });

  test("each name that the docs list as unsupported, even where it never runs", () => {
    const page = readFileSync(new URL("../../../docs/hooks.md", import.meta.url), "utf8");
    const table = page.slice(page.indexOf("| kind | names |")).split("\n\n")[0];
    const names = [...table.matchAll(/`(.+?)`/g)].map((match) => match[1]);
    expect(names.length).toBeGreaterThan(20);
    for (const name of names) {
      const use = { "<": `local x ${name} = 1`, __: `return { ${name} = true }` };
      const statement = use[name.match(/^(<|__)/)?.[0]] ?? `return ${name}`;
      const message = refusalOf(`${ENTRY}local function unused()\n${statement} end`);
      expect(message).toMatch(/^line 2: .* is not supported in hooks$/);
      expect(message).toContain(name);
    }
  });
});

describe("compiling accepts", () => {
  test("an unsupported name that the script defines itself", () => {
    expect(
      evaluate(
        "local os = 'linux' package = 'gold' function math.type() return 'n' end return os, package, math.type()",
      ),
    ).toBe("linux gold n");
  });

  test("a byte order mark, a shebang and Windows line ends", () => {
    const hook = enqueueHook(
      "\ufeff#!/usr/bin/lua\r\nfunction on_enqueue()\r\n return { weight = (2) }\r\nend",
    );
    expect(hook.run(enqueueInput(), 0).weight).toBe(2);
  });

  test("a table that fills the script", () => {
    const entries = Array.from({ length: 4500 }, (_, at) => `t${at}=${at},`).join("");
    const hook = enqueueHook(
      `local w = {${entries}} function on_enqueue(msg) return { weight = w[msg.headers.t] } end`,
    );
    expect(hook.run(enqueueInput({ t: "t4321" }), 0).weight).toBe(4321);
  });

  test("the longest chain of branches", () => {
    const branches = Array.from({ length: 499 }, (_, at) => `elseif n == ${at} then return ${at}`).join(" ");
    expect(evaluate(`local n = 498 if not n then ${branches} end`)).toBe("498");
  });
});

describe("a runtime error names the line and the cause", () => {
  test.each([
    ["return msg.headers.tenant:lower()", "attempt to index a nil value (field 'tenant')"],
    ["return 'a' .. msg.headers['x-id'] .. 'b'", "attempt to concatenate a nil value (field 'x-id')"],
    ["local n return 1 + n", "attempt to perform arithmetic on a nil value (local 'n')"],
    ["helper()", "attempt to call a nil value (global 'helper')"],
    ["msg.queue:trim()", "attempt to call a nil value (method 'trim')"],
    ["return msg.queue > 1", "attempt to compare number with string"],
    ["msg[nil] = 1", "table index is nil"],
    ["for i = 1, nil do end", "'for' limit must be a number"],
    ["string.rep()", "bad argument #1 to 'rep' (string expected, got no value)"],
    ["msg.queue:find('[a')", "malformed pattern (missing ']')"],
    ["setmetatable({}, { ['__' .. 'gc'] = 1 })", "'__gc' is not supported in hooks"],
    ["assert(false, 'café\\nclosed')", "café closed"],
    ["error({})", "error with a table value"],
    ["error(setmetatable({}, { __tostring = function() return 'mine' end }))", "mine"],
    ["error(('x'):rep(9000))", `${"x".repeat(500)}...`],
  ])("%s", (statement, cause) => {
    const hook = enqueueHook(`local function inner(msg)\n  --[[ two\n  lines ]]\n  ${statement}\nend
      function on_enqueue(msg) return inner(msg) end`);
    expect(failureOf(() => hook.run(enqueueInput(), 0))).toEqual({
      kind: "runtime",
      message: `line 4: ${cause}`,
    });
  });
});
