import { describe, expect, test } from "vitest";
import { EXAMPLES } from "./examples.js";
import { hasReferenceLua, runInReferenceLua, SKIP_NOTE } from "./reference-lua.js";
import { bytes, evaluate, failureOf, wrap } from "./support.js";

describe.each(Object.entries(EXAMPLES))("%s", (_topic, examples) => {
  test.each(examples)("%s", (_title, body, expected) => {
    expect(evaluate(body)).toBe(expected);
  });

  test("Lua 5.4 gives the same", (context) => {
    context.skip(!hasReferenceLua, SKIP_NOTE);
    const results = runInReferenceLua(examples.map(([, body]) => wrap(body)));
    expect(results).toEqual(examples.map(([, , expected]) => bytes(expected)));
  });
});

describe("numbers are doubles", () => {
  test("whole ones print without a fraction or a sign on zero", () => {
    expect(evaluate("return 6 / 2, 2 ^ 53, 1e15, -0.0, 1 // 0")).toBe(
      "3 9007199254740992 1000000000000000 0 inf",
    );
  });

  test("a bitwise result that would lose bits is an error", () => {
    expect(failureOf(() => evaluate("return (1 << 60) | 1")).message).toMatch(/does not fit in a double/);
  });
});
