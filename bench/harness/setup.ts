import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { BENCH, BUILT_SDK, PROJECT } from "./paths.js";

function npm(folder: string, ...args: string[]): void {
  console.error(`Running npm ${args.join(" ")} in ${folder}`);
  const { status } = spawnSync("npm", args, { cwd: folder, stdio: ["ignore", 2, 2] });
  if (status !== 0) throw new Error(`npm ${args.join(" ")} failed in ${folder}`);
}

/** Figures from an old build would be put down to the new code. */
export function buildIfStale(): void {
  const builtAtMs = statSync(BUILT_SDK, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const isStale = (folder: string): boolean =>
    readdirSync(folder, { recursive: true, encoding: "utf8" }).some(
      (file) => statSync(join(folder, file)).mtimeMs > builtAtMs,
    );
  if (["src", "clients/typescript/src", "proto"].some((folder) => isStale(join(PROJECT, folder))))
    npm(PROJECT, "run", "--silent", "build");
}

export function packageVersion(folder: string): string | undefined {
  const file = join(folder, "package.json");
  return existsSync(file) ? JSON.parse(readFileSync(file, "utf8")).version : undefined;
}

export function clientVersion(name: string): string | undefined {
  return packageVersion(join(BENCH, "node_modules", name));
}

export function installClients(names: string[]): void {
  const { packages } = JSON.parse(readFileSync(join(BENCH, "package-lock.json"), "utf8"));
  if (names.some((name) => clientVersion(name) !== packages[`node_modules/${name}`].version))
    npm(BENCH, "ci", "--no-audit", "--no-fund");
}
