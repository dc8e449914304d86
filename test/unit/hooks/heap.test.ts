/** What the meter cannot see: memory that V8 or lua-in-js keeps behind a small value. */
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, test } from "vitest";
import { enqueueHook, enqueueInput } from "./support.js";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");
const MIB = 1024 * 1024;

function heapGrowthBytes(action) {
  collectGarbage();
  const beforeBytes = process.memoryUsage().heapUsed;
  action();
  collectGarbage();
  return process.memoryUsage().heapUsed - beforeBytes;
}

test.each([
  ["sub", "big:sub(1, 40)"],
  ["a capture", "big:match('^' .. ('.'):rep(40))"],
  ["format", "('%.40s'):format(big)"],
  ["a header", "msg.headers.text"],
])("a short string from %s does not keep the long one alive", (_title, short) => {
  const hook = enqueueHook(`local kept = {}
    function on_enqueue(msg)
      local big = ('x'):rep(400000)
      kept[#kept + 1] = ${short}
      return { dedupe_key = kept[#kept] }
    end`);
  const decisions = [];
  const growthBytes = heapGrowthBytes(() => {
    for (let call = 0; call < 150; call++) {
      const frame = Buffer.alloc(400_000, "x").toString("latin1");
      decisions.push(hook.run({ ...enqueueInput(), headers: ["text", frame.slice(0, 40)] }, 0));
    }
  });
  expect(growthBytes).toBeLessThan(10 * MIB);
  expect([decisions.at(-1).dedupeKey, hook.status(0).errors]).toEqual(["x".repeat(40), 0]);
});

test("compiling leaves no syntax trees behind", () => {
  const source = `function on_enqueue() ${"f(a.b) ".repeat(1000)} end`;
  const growthBytes = heapGrowthBytes(() => {
    for (let update = 0; update < 30; update++) enqueueHook(source);
  });
  expect(growthBytes).toBeLessThan(10 * MIB);
});
