/**
 * Follows a page as a reader would, against a broker of its own. A block after "Save this as `NAME`:" becomes that
 * file. In a `console` block, each `$` line is run and must print the lines under it, where … stands for any text.
 */
import { execFile } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import type { ExpectStatic } from "vitest";
import { BrokerProcess, cleanEnv, PROJECT } from "./broker-process.js";

function pattern(lines: string): RegExp {
  const parts = lines.split("…").map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
  return new RegExp(`^${parts.join(".*")}$`);
}

export async function followPage(path: string, expect: ExpectStatic): Promise<void> {
  const page = readFileSync(join(PROJECT, path), "utf8");
  const broker = await BrokerProcess.start();
  const { folder, addr } = broker;
  const env = cleanEnv({ FILA_ADDR: addr, PATH: `${join(PROJECT, "bin")}:${process.env.PATH}` });
  let commands = 0;
  try {
    mkdirSync(join(folder, "node_modules"));
    symlinkSync(PROJECT, join(folder, "node_modules/fila-broker"));
    for (const [, file, language, body] of page.matchAll(
      /(?:as\s+`([\w.-]+)`:\s+)?```(\w+)\n([\s\S]*?)```/g,
    )) {
      if (file) writeFileSync(join(folder, file), body);
      if (language !== "console") continue;
      for (const step of body.split(/^\$ /m).slice(1)) {
        const [, command, expected] = /^((?:.*\\\n)*.*)\n([\s\S]*)$/.exec(step) as RegExpExecArray;
        const script = command.replaceAll("localhost:5555", addr);
        const { stdout } = await promisify(execFile)("bash", ["-o", "pipefail", "-c", script], {
          cwd: folder,
          env,
        });
        expect(stdout.trim(), command).toMatch(pattern(expected.trim()));
        commands++;
      }
    }
  } finally {
    await broker.dispose();
  }
  expect(commands).toBeGreaterThan(0);
}
