import type { Database } from "better-sqlite3";

/** "Fila" in ASCII. */
const APPLICATION_ID = 0x46696c61;

/** Entry n takes format n to n + 1. A released entry never changes. */
const MIGRATIONS: readonly string[] = [
  `CREATE TABLE catalog (
     kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name)
   ) STRICT, WITHOUT ROWID;

   -- Entries stand apart from records so that a restart reads no payloads.
   CREATE TABLE segments (id INTEGER PRIMARY KEY, live INTEGER NOT NULL, entries BLOB NOT NULL) STRICT;
   CREATE TABLE bodies (id INTEGER PRIMARY KEY, records BLOB NOT NULL) STRICT;

   -- Overrides segments.live for a segment that has lost some messages. Fair delivery scatters acks over many
   -- segments, and these narrow rows keep them on few pages. sparse_at_ms is set once half of the records are dead.
   CREATE TABLE survivors (id INTEGER PRIMARY KEY, live INTEGER NOT NULL, sparse_at_ms INTEGER) STRICT;

   CREATE TABLE states (
     sequence INTEGER PRIMARY KEY, queue_id INTEGER NOT NULL, attempts INTEGER NOT NULL, lost INTEGER NOT NULL,
     due_at_ms INTEGER NOT NULL, expires_at_ms INTEGER NOT NULL, failed_at_ms INTEGER, error TEXT
   ) STRICT;

   CREATE TABLE dedupe (
     sequence INTEGER PRIMARY KEY, queue_id INTEGER NOT NULL, key TEXT NOT NULL, created_at_ms INTEGER NOT NULL
   ) STRICT;`,

  `CREATE TABLE chunks (
     topic_id INTEGER NOT NULL, first_offset INTEGER NOT NULL, count INTEGER NOT NULL, at_ms INTEGER NOT NULL,
     start_bytes INTEGER NOT NULL, cipher_key_id INTEGER NOT NULL, records BLOB NOT NULL,
     UNIQUE (topic_id, first_offset)
   ) STRICT;

   -- Topics have dedupe keys too, and their offsets are not unique across them.
   ALTER TABLE dedupe RENAME TO old_dedupe;
   CREATE TABLE dedupe (
     owner_id INTEGER NOT NULL, sequence INTEGER NOT NULL, key TEXT NOT NULL, created_at_ms INTEGER NOT NULL,
     PRIMARY KEY (owner_id, sequence)
   ) STRICT, WITHOUT ROWID;
   INSERT INTO dedupe SELECT queue_id, sequence, key, created_at_ms FROM old_dedupe;
   DROP TABLE old_dedupe;`,
];

export const FORMAT_VERSION = MIGRATIONS.length;

/** Only reads. Returns 0 for an empty database, and throws for one that this version must not touch. */
export function formatOf(db: Database): number {
  const version = db.pragma("user_version", { simple: true }) as number;
  const empty = version === 0 && db.prepare("SELECT 1 FROM sqlite_schema").get() === undefined;
  if (!empty && db.pragma("application_id", { simple: true }) !== APPLICATION_ID) {
    throw new Error("it is not a Fila database; choose another data folder");
  }
  if (version > FORMAT_VERSION) {
    throw new Error(
      `it has format ${version}, from a newer Fila, and this one reads up to format ${FORMAT_VERSION}; upgrade Fila`,
    );
  }
  return version;
}

export function migrate(db: Database): void {
  const from = formatOf(db);
  if (from === 0) {
    // These two take effect only before the first write.
    db.pragma("page_size = 16384");
    db.pragma("auto_vacuum = INCREMENTAL");
  }
  db.pragma("journal_mode = WAL");
  for (let version = from; version < FORMAT_VERSION; version++) {
    db.transaction(() => {
      db.exec(MIGRATIONS[version]);
      db.pragma(`application_id = ${APPLICATION_ID}`);
      db.pragma(`user_version = ${version + 1}`);
    }).immediate();
  }
}
