import { existsSync } from "node:fs";
import type { Database } from "better-sqlite3";
import { SHARED_KINDS } from "../../broker/shared-catalog.js";
import { arrive } from "../../store/postgres/arrival.js";
import type { ShardLocation } from "../../store/postgres/connect.js";
import { placeEntry } from "../../store/postgres/places.js";
import { type Counts, copyTables, type OnProgress } from "../../store/postgres/sqlite-copy.js";
import { databasePath, lockFolder, openDatabase } from "../../store/sqlite/files.js";
import { readCatalog } from "../../store/sqlite/loading.js";
import { withoutSuffix } from "../access.js";

export interface Migrated extends Counts {
  queues: number;
  topics: number;
  configKeys: number;
  apiKeys: number;
}

async function copy(db: Database, to: ShardLocation, onProgress: OnProgress): Promise<Migrated> {
  const catalog = readCatalog(db);
  const all = (kind: string): typeof catalog => catalog.filter((entry) => entry.kind === kind);
  // Dead letters live with their queue.
  const queues = all("queue").filter(({ name }) => name === withoutSuffix(name));
  const places = [
    ...queues.map(({ name }) => placeEntry(name, { shard: to.shard, kind: "queue" })),
    ...all("topic").map(({ name }) => placeEntry(name, { shard: to.shard, kind: "topic" })),
  ];
  const counts = await arrive(to, [...SHARED_KINDS.flatMap(all), ...places], (client) =>
    copyTables(db, client, SHARED_KINDS, onProgress),
  );
  return {
    queues: queues.length,
    topics: all("topic").length,
    ...counts,
    configKeys: all("config").length,
    apiKeys: all("api-key").length,
  };
}

/** Copies a stopped broker's state into a shard, and keeps brokers out of the folder meanwhile. */
export async function migrateToPostgres(
  dataDir: string,
  to: ShardLocation,
  onProgress: OnProgress,
): Promise<Migrated> {
  const path = databasePath(dataDir);
  if (!existsSync(path))
    throw new Error(`there is no database at ${path}; give the broker's --data-dir or --config`);
  const lock = lockFolder(dataDir);
  if (!lock) throw new Error(`a broker is running on ${dataDir}; stop it first`);
  let db: Database | undefined;
  try {
    db = openDatabase(path, "full");
    return await copy(db, to, onProgress);
  } finally {
    db?.close();
    lock.close();
  }
}
