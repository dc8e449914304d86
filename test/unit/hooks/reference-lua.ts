import { spawnSync } from "node:child_process";

export const hasReferenceLua = spawnSync("lua5.4", ["-v"]).status === 0;
export const SKIP_NOTE = "skipped: lua5.4 is not installed";

/** Runs each script's `main` in Lua 5.4, under the chunk name that hooks have. Results are bytes. */
export function runInReferenceLua(sources) {
  const program = sources.map(
    (source) => `assert(load([========[${source}]========], "=hook"))() io.write(string.pack("<s4", main()))`,
  );
  const { stdout, stderr, status } = spawnSync("lua5.4", ["-"], {
    input: program.join("\n"),
    maxBuffer: 2 ** 28,
  });
  if (status !== 0) throw new Error(`lua5.4 failed: ${stderr}`);
  const results = [];
  for (let at = 0; at < stdout.length; at += 4 + stdout.readUInt32LE(at)) {
    results.push(stdout.toString("latin1", at + 4, at + 4 + stdout.readUInt32LE(at)));
  }
  return results;
}
