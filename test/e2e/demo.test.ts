import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { cleanEnv, PROJECT } from "../support/broker-process.js";
import { scratchFolder } from "../support/scratch.js";

test("the demo shows fairness, a throttle and a redrive", async () => {
  const { stdout } = await promisify(execFile)("npm", ["run", "-s", "demo"], {
    cwd: PROJECT,
    env: cleanEnv(),
  });

  expect(stdout).toContain(`The first 60 deliveries: ${".abc".repeat(10)}${".".repeat(20)}`);
  expect(stdout).toContain("The quiet tenants were done after 40 deliveries");
  // Only the limit is checked: a busy machine may fall short of it.
  expect(Number(/stripe ran at ([\d.]+) a second/.exec(stdout)?.[1])).toBeLessThanOrEqual(20);
  expect(stdout).toContain('in mail.dlq after 3 attempts: "the mail server is down"');
  expect(stdout).toMatch(/Redriven: 1\n.*attempt 1: acked, under its first id/);
});

test("on a terminal it ends with the dashboard and live traffic, until Ctrl-C", async (context) => {
  context.skip(process.platform !== "linux", "skipped: needs the script command of util-linux");
  const temporary = scratchFolder();
  const terminal = spawn("script", ["-qec", "npm run -s demo", "/dev/null"], {
    cwd: PROJECT,
    env: cleanEnv({ TMPDIR: temporary }),
  });
  const closed = once(terminal, "close");
  onTestFinished(() => void terminal.kill());
  let screen = "";
  terminal.stdout.on("data", (chunk) => {
    screen += chunk;
  });
  const patience = { timeout: 30_000 };
  await expect.poll(() => screen, patience).toContain("Press Ctrl-C");

  const [url] = /http:\S+/.exec(screen) ?? [""];
  expect(await (await fetch(url)).text()).toContain("<title>Fila</title>");
  const acked = async () => (await (await fetch(`${url}api/v1/queues/jobs`)).json()).counters.acked;
  await expect.poll(acked, patience).toBeGreaterThan(await acked());

  const dataFolders = () => readdirSync(temporary).filter((name) => name.startsWith("fila-demo-"));
  expect(dataFolders()).toHaveLength(1);
  terminal.stdin.write("\x03");
  await closed;
  expect(dataFolders()).toEqual([]);
  expect(screen).not.toContain("Error");
  await expect(fetch(url)).rejects.toThrow();
});
