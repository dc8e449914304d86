import fc from "fast-check";
import { expect, test } from "vitest";
import * as generate from "./generators.js";
import { hasReferenceLua, runInReferenceLua, SKIP_NOTE } from "./reference-lua.js";
import { runMain } from "./support.js";

const SEED = Number(process.env.FILA_TEST_SEED ?? 5403);
const CASES_PER_SCRIPT = 10;

/** Prints numbers alike in both, and of an error only that there was one. */
const PRELUDE = `
local shown = {}
function note(value) trail = trail .. tostring(value) .. ";" return value end
function all(iterator)
  local found = {}
  for a, b in iterator do found[#found + 1] = tostring(a) .. "," .. tostring(b) end
  return table.concat(found, ";")
end
local function show(ok, ...)
  local values = ok and table.pack(...) or { "error", n = 1 }
  for i = 1, values.n do
    local v = values[i]
    if v ~= v then v = "nan" elseif v == 0 then v = "0"
    elseif type(v) == "number" then v = ("%.13g"):format(v)
    elseif type(v) == "string" then v = ("%q"):format(v)
    elseif type(v) == "table" then v = "table" end
    values[i] = tostring(v)
  end
  shown[#shown + 1] = trail .. table.concat(values, " ")
end
local function case(body) trail = "" show(pcall(body)) end
`;

function scriptFor(bodies) {
  const cases = bodies.map((body) => `case(function() ${body} end)`).join("\n");
  return `${PRELUDE} function main() ${cases} return table.concat(shown, "\\1") end`;
}

test.for([
  ["expressions", generate.expressionBody, 1000],
  ["pattern calls", generate.patternBody, 2000],
  ["format calls", generate.formatBody, 1500],
  ["library calls", generate.libraryBody, 1000],
  ["loops and gotos", generate.controlFlowBody, 300],
  ["table histories", generate.tableHistoryBody, 100],
])("generated %s give what Lua 5.4 gives", { timeout: 120_000 }, ([, arbitrary, count], context) => {
  context.skip(!hasReferenceLua, SKIP_NOTE);
  const bodies = fc.sample(arbitrary, { seed: SEED, numRuns: count });
  const scripts = [];
  for (let at = 0; at < count; at += CASES_PER_SCRIPT)
    scripts.push(scriptFor(bodies.slice(at, at + CASES_PER_SCRIPT)));
  const expected = runInReferenceLua(scripts).flatMap((result) => result.split("\x01"));
  const actual = scripts.flatMap((script) => runMain(script, { timeoutMs: 1000 }).split("\x01"));

  const differences = bodies
    .map((body, at) => ({ body, expected: expected[at], actual: actual[at] }))
    .filter((each) => each.actual !== each.expected);
  expect(differences.slice(0, 5), `seed ${SEED}`).toEqual([]);
  expect(expected).toHaveLength(count);
  // Agreeing on errors alone would prove little.
  expect(expected.filter((result) => !result.endsWith('"error"')).length).toBeGreaterThan(count / 2);
});
