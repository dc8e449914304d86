import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readSync,
  statSync,
} from "node:fs";
import { dirname, join } from "node:path";
import Sqlite, { type Database } from "better-sqlite3";
import { formatOf, migrate } from "./migrations.js";

export type Sync = "full" | "normal";

/** A byte of SQLite's file header, and its value outside WAL mode. */
const WRITE_VERSION_AT = 18;
const ROLLBACK_JOURNAL = 1;

export function databasePath(dataDir: string): string {
  return join(dataDir, "fila.db");
}

function isReadOnly(path: string): boolean {
  try {
    // Not by opening it: closing a file drops this process's locks on it.
    accessSync(path, constants.R_OK | constants.W_OK);
    return false;
  } catch {
    return existsSync(path);
  }
}

/** SQLite opens a file that it cannot write without a word, and then fails each commit. */
function checkWritable(paths: string[]): void {
  const barred = paths.filter(isReadOnly);
  if (barred.length > 0)
    throw new Error(`this user cannot write to ${barred.join(", ")}; check the owner and the mode`);
}

/** Call it before any connection, which would give new side files the database's mode. */
export function checkDatabaseWritable(path: string): void {
  checkWritable([path, `${path}-wal`, `${path}-shm`]);
}

/**
 * Keeps other brokers out of the folder until the result is closed. It is a lock of the operating system, which ends
 * with the process however that dies. Undefined when someone else holds it.
 */
export function lockFolder(dataDir: string): Database | undefined {
  const path = join(dataDir, "fila.lock");
  checkWritable([dataDir, path]);
  const lock = new Sqlite(path, { timeout: 0 });
  try {
    lock.pragma("journal_mode = MEMORY");
    lock.exec("BEGIN EXCLUSIVE");
    return lock;
  } catch (error) {
    lock.close();
    if ((error as { code?: string }).code === "SQLITE_BUSY") return undefined;
    throw error;
  }
}

export function createFolder(dataDir: string): void {
  const first = mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  if (first === undefined || process.platform === "win32") return;
  // A new folder is not safe from a power cut until its parent is synced.
  for (let folder = dataDir; folder !== dirname(first); folder = dirname(folder)) {
    const parent = openSync(dirname(folder), "r");
    fsyncSync(parent);
    closeSync(parent);
  }
}

/**
 * A backup is not in WAL mode, so a WAL beside it belongs to the database that it replaced. SQLite would apply that
 * WAL to it without a word. Closing the file drops this process's locks on it, so no connection may be open yet.
 */
function checkWalBelongs(path: string): void {
  if (!statSync(`${path}-wal`, { throwIfNoEntry: false })?.size) return;
  const header = Buffer.alloc(WRITE_VERSION_AT + 1);
  const file = openSync(path, "r");
  try {
    readSync(file, header);
  } finally {
    closeSync(file);
  }
  if (header[WRITE_VERSION_AT] !== ROLLBACK_JOURNAL) return;
  throw new Error(
    "it is a restored backup, and the fila.db-wal beside it is from the database that it replaced; remove fila.db-wal and fila.db-shm",
  );
}

export function inspect<T>(path: string, look: (db: Database) => T): T {
  checkWalBelongs(path);
  const db = new Sqlite(path, { readonly: true, fileMustExist: true });
  try {
    return look(db);
  } finally {
    db.close();
  }
}

export function connect(path: string, sync: Sync): Database {
  const db = new Sqlite(path, { timeout: 1000 });
  db.pragma(`synchronous = ${sync}`);
  // macOS does not flush the drive's cache on a plain fsync.
  db.pragma("fullfsync = ON");
  db.pragma("cache_size = -8192");
  db.pragma(`journal_size_limit = ${64 * 1024 * 1024}`);
  return db;
}

/** Creates or upgrades the database. */
export function openDatabase(path: string, sync: Sync): Database {
  checkDatabaseWritable(path);
  // Closing a writable connection would checkpoint, and a database that we refuse must stay as it is.
  if (existsSync(path)) inspect(path, formatOf);
  else closeSync(openSync(path, "a", 0o600));
  const db = connect(path, sync);
  try {
    migrate(db);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}
