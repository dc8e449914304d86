import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { runCli } from "../support/cli.js";

const BOTH = `
function on_enqueue(msg)
  return { fairness_key = msg.headers.tenant, dedupe_key = msg.queue .. #msg.headers.tenant, deliver_at_ms = 1e12 }
end
function on_failure(msg) return { action = "retry", delay_ms = msg.attempts * 100 + #msg.error } end`;

function folderWith(script) {
  const folder = mkdtempSync(join(tmpdir(), "fila-hook-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "hook.lua"), script);
  return folder;
}

const testHook = (script, ...flags) =>
  runCli(["hook", "test", "hook.lua", ...flags], { cwd: folderWith(script) });
const jsonOf = async (script, ...flags) => JSON.parse((await testHook(script, "--json", ...flags)).stdout);

describe("fila hook test", () => {
  test("runs on_enqueue by default, with headers as UTF-8 bytes", async () => {
    expect(await jsonOf(BOTH, "--header", "tenant=é=", "--queue", "q")).toEqual({
      hook: "on_enqueue",
      fairnessKey: "é=",
      dedupeKey: "q3",
      deliverAtMs: 1e12,
    });
  });

  test("runs on_failure for --attempts or --error, or when there is no on_enqueue", async () => {
    expect(await jsonOf(BOTH, "--attempts", "3")).toEqual({
      hook: "on_failure",
      action: "retry",
      delayMs: 300,
    });
    expect(await jsonOf(BOTH, "--error", "oops")).toMatchObject({ delayMs: 104 });
    expect(await jsonOf("function on_failure() return { action = 'dlq' } end")).toMatchObject({
      action: "dlq",
    });
  });

  test("reads UTF-16 from stdin, and escapes what it prints", async () => {
    const input = Buffer.from(`\ufeff${BOTH}`, "utf16le");
    const { stdout } = await runCli(["hook", "test", "-", "--header", "tenant=a\x1b[2J"], { input });
    expect(stdout).toMatch(/^fairness_key +a\\u001b\[2J$/m);
    expect(stdout).toMatch(/^deliver_at_ms +1000000000000 \(2001-09-09T01:46:40Z\)$/m);
  });

  test.each([
    ["a runtime error", BOTH, "line 3: attempt to get length of a nil value (field 'tenant')"],
    ["a syntax error", "\nreturn +", "line 2: unexpected symbol '+' near '<eof>'"],
    ["no hook", "x = 1", "the script must define a global function on_enqueue(msg) or on_failure(msg)"],
    ["an overrun", "function on_enqueue() while true do end end", "line 1: exceeded the time limit of 10 ms"],
  ])("reports %s in one line", async (_title, script, cause) => {
    expect(await testHook(script)).toEqual({ code: 1, stdout: "", stderr: `error: hook.lua: ${cause}\n` });
  });

  test("refuses a malformed flag as a usage error", async () => {
    expect(await testHook(BOTH, "--config", "weight")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("NAME=VALUE"),
    });
  });
});

describe("the recipes in docs/hooks.md", () => {
  const page = readFileSync(new URL("../../docs/hooks.md", import.meta.url), "utf8");
  const recipes = [...page.matchAll(/^### (.+)\n\n```lua\n([^`]+)```\n\n```console\n([^`]+)```/gm)];

  test("are all found", () => {
    expect(recipes.length).toBeGreaterThan(0);
    expect(recipes).toHaveLength(page.split("```lua").length - 1);
  });

  test.each(recipes.map((match) => match.slice(1)))("%s", async (_title, script, session) => {
    const cwd = folderWith(script);
    for (const step of session.split("$ fila ").slice(1)) {
      const [command, ...output] = step.split("\n");
      const args = command.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ""));
      expect(await runCli(args, { cwd })).toEqual({ code: 0, stdout: output.join("\n"), stderr: "" });
    }
  });
});
