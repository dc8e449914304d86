import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { cleanEnv, PROJECT } from "../support/broker-process.js";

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
