/**
 * Installs Fila in empty folders in each way that users do, with every install script running, and uses it.
 * Run `npm ci` first.
 */
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";

const project = fileURLToPath(new URL("..", import.meta.url));
const modules = join(project, "node_modules");
const scratch = mkdtempSync(join(tmpdir(), "fila-packages-"));
const versionOf = (name: string): string =>
  JSON.parse(readFileSync(join(modules, name, "package.json"), "utf8")).version;
const sqliteVersion = versionOf("better-sqlite3");

const env = {
  // `npm run` passes this project's own settings down in such variables.
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(FILA_|npm_config_(allow_scripts|local_prefix))/.test(name),
    ),
  ),
  npm_config_better_sqlite3_local_prebuilds: scratch,
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_fund: "false",
  // If the prebuilt binary is not taken, fail at once and do not compile for minutes.
  CC: "false",
  CXX: "false",
};

async function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(command, args, { cwd, env, timeout: 240_000 })).stdout;
}

/** Offers the binary that `npm ci` left to better-sqlite3's installer, which looks for a local one first. */
async function offerSqliteBinary(): Promise<void> {
  const libc = createRequire(import.meta.url)("detect-libc");
  const target = `${process.platform}${libc.isNonGlibcLinuxSync() ? libc.familySync() : ""}-${process.arch}`;
  const archive = join(
    scratch,
    `better-sqlite3-v${sqliteVersion}-node-v${process.versions.modules}-${target}.tar.gz`,
  );
  await run(join(modules, "better-sqlite3"), "tar", "czf", archive, "build/Release/better_sqlite3.node");
}

async function pack(folder: string, ...flags: string[]): Promise<string> {
  const printed = await run(folder, "npm", "pack", "--silent", "--pack-destination", scratch, ...flags);
  return join(scratch, printed.trim().split("\n").at(-1) as string);
}

/** A repository of the files as they are now, committed or not. */
async function gitUrl(): Promise<string> {
  const repository = join(scratch, "repository");
  const files = await run(project, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of files.split("\0")) {
    if (file && existsSync(join(project, file))) cpSync(join(project, file), join(repository, file));
  }
  await run(repository, "git", "init", "-q");
  await run(repository, "git", "add", ".");
  const author = [
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.invalid",
    "-c",
    "commit.gpgsign=false",
  ];
  await run(repository, "git", ...author, "commit", "-qm", "Fila");
  return `git+${pathToFileURL(repository)}`;
}

async function install(name: string, source: string): Promise<string> {
  const app = join(scratch, name);
  cpSync(join(project, "test/packages"), app, { recursive: true });
  // The offered binary fits one version only.
  const manifest = {
    overrides: { "better-sqlite3": sqliteVersion },
    allowScripts: { "better-sqlite3": true },
  };
  writeFileSync(join(app, "package.json"), JSON.stringify(manifest));
  await run(app, "npm", "install", source);
  return app;
}

/** Compiles a program as an ES module and as CommonJS, with the package's declarations checked, and runs both. */
async function compileAndRun(app: string, program: string, ...args: string[]): Promise<void> {
  for (const kind of ["m", "c"]) cpSync(join(app, `${program}.ts`), join(app, `${program}.${kind}ts`));
  const flags = "--strict --module node16 --target es2022 --lib es2022 --skipDefaultLibCheck --types node";
  const tsc = [
    join(modules, "typescript/bin/tsc"),
    ...flags.split(" "),
    "--typeRoots",
    join(modules, "@types"),
  ];
  await run(app, process.execPath, ...tsc, `${program}.mts`, `${program}.cts`);
  // `run` returns only if the program ends by itself.
  for (const kind of ["m", "c"])
    assert.equal(await run(app, process.execPath, `${program}.${kind}js`, ...args), "ok\n");
}

async function checkTarballs(): Promise<void> {
  const broker = await install("tarball", await pack(project));
  await compileAndRun(broker, "broker");
  console.log("ok  fila-broker from its tarball");

  // Its one script runs the build, as packing the root has just done.
  const client = await install("client", await pack(join(project, "clients/typescript"), "--ignore-scripts"));
  const installed = readdirSync(join(client, "node_modules"), { recursive: true, encoding: "utf8" });
  assert.deepEqual(
    installed.filter((file) => /\.(node|gyp)$/.test(file)),
    [],
  );
  await compileAndRun(client, "client", join(broker, "node_modules/.bin/fila-server"));
  console.log("ok  fila-broker-client from its tarball");
}

async function checkGit(): Promise<void> {
  await compileAndRun(await install("git", await gitUrl()), "broker");
  console.log("ok  fila-broker from a git URL");
}

try {
  mkdirSync(join(scratch, "repository"));
  await offerSqliteBinary();
  for (const outcome of await Promise.allSettled([checkTarballs(), checkGit()])) {
    if (outcome.status === "fulfilled") continue;
    const { stdout = "", message } = outcome.reason as Error & { stdout?: string };
    console.error(`${message}\n${stdout}`);
    process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
