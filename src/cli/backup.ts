import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { link, lstat, open, rename, rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { Command } from "commander";
import { plural } from "../text/plural.js";
import { systemReason } from "../text/system-error.js";
import { withAdmin } from "./connection.js";
import { Interrupted, UsageError } from "./errors.js";
import { report } from "./output.js";
import { Progress } from "./progress.js";
import { interruption } from "./signals.js";

/** A backup holds every payload. */
const OWNER_ONLY = 0o600;

/** The file whose presence shows that `file` is a database in use, or one of its side files. */
function signOfUse(file: string): string | undefined {
  const database = file.replace(/-(wal|shm|journal)$/i, "");
  const signs = [`${file}-wal`];
  if (existsSync(database)) signs.push(`${database}-wal`);
  if (/^fila\.(db|lock)$/i.test(basename(database))) signs.push(database.replace(/\w+$/, "lock"));
  return signs.find((sign) => existsSync(sign));
}

async function checkTarget(file: string, force: boolean): Promise<void> {
  // A broker would go on confirming messages into the file that was replaced, and they would be lost.
  const sign = signOfUse(file);
  if (sign)
    throw new Error(
      `${file} belongs to a database that may be in use (${sign} exists); save the backup elsewhere`,
    );
  const existing = await lstat(file).catch(() => undefined);
  if (existing && !existing.isFile()) throw new Error(`${file} is not a regular file; name a new file`);
  if (existing && !force) throw new Error(`${file} exists; choose another name, or replace it with --force`);
}

async function download(chunks: AsyncIterable<Uint8Array>, path: string): Promise<number> {
  const interrupted = interruption();
  const progress = new Progress();
  const handle = await open(path, "wx", OWNER_ONLY);
  let bytes = 0;
  try {
    for await (const chunk of chunks) {
      if (interrupted.aborted) throw new Interrupted(interrupted.reason, "no backup was written");
      await handle.appendFile(chunk);
      bytes += chunk.length;
      progress.show(`Copied ${Math.floor(bytes / 2 ** 20)} MiB`);
    }
    await handle.sync();
    return bytes;
  } finally {
    progress.clear();
    await handle.close();
  }
}

async function publish(temporary: string, file: string, force: boolean): Promise<void> {
  try {
    // Unlike a rename, a link cannot replace a file that appeared during the download.
    await link(temporary, file);
  } catch {
    // Either the name is taken, or this file system has no links.
    await checkTarget(file, force);
    await rename(temporary, file);
  }
  if (process.platform === "win32") return;
  const folder = await open(dirname(file), "r");
  await folder.sync().finally(() => folder.close());
}

/** The file appears whole and synced, or not at all. */
async function save(chunks: AsyncIterable<Uint8Array>, file: string, force: boolean): Promise<number> {
  const temporary = join(dirname(file), `.fila-backup-${randomBytes(6).toString("hex")}.partial`);
  try {
    const bytes = await download(chunks, temporary);
    await publish(temporary, file, force);
    return bytes;
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).syscall) throw error;
    throw new Error(`cannot write ${file}: ${systemReason(error)}`);
  } finally {
    await rm(temporary).catch(() => {});
  }
}

export function addBackupCommand(program: Command): void {
  program
    .command("backup <file>")
    .description("save a consistent copy of a running broker's database")
    .option("--force", "replace the file if it exists")
    .addHelpText(
      "after",
      "\nTo restore, copy the file to fila.db in an empty data folder and start a broker on it.",
    )
    .action(async (file: string, { force = false }: { force?: boolean }, command: Command) => {
      if (file === "-" || file === "") throw new UsageError("name a file to hold the backup");
      await checkTarget(file, force);
      const bytes = await withAdmin(command, (admin) => save(admin.backup(), file, force));
      await report(command, { file, bytes }, `Saved ${plural(bytes, "byte")} to ${file}`);
    });
}
