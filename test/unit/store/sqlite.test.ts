import { execFileSync } from "node:child_process";
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { describe, expect, onTestFinished, test } from "vitest";
// Its thread runs built JavaScript.
import { SqliteStore } from "../../../dist/src/store/sqlite/sqlite-store.js";
import { SegmentPacker } from "../../../src/store/segment.js";
import { openDatabase } from "../../../src/store/sqlite/files.js";
import { Tables } from "../../../src/store/sqlite/tables.js";
import { SETTLED_AFTER_MS, Upkeep } from "../../../src/store/sqlite/upkeep.js";
import { PROJECT } from "../../support/broker-process.js";
import { diagnosis } from "../../support/diagnosis.js";
import { scratchFolder } from "../../support/scratch.js";
import { changes, load, pack, storeSuite } from "./store-suite.js";

const MIB = 1024 * 1024;
const kilobytes = (count: number) => Array.from({ length: count }, (_, i) => `${i}`.padEnd(1000, "."));

function place() {
  const folder = scratchFolder();
  const dataDir = join(folder, "data");
  const fail = (error: Error) => expect.unreachable(error.message);
  const open = () => SqliteStore.open({ dataDir, sync: "normal", onTrouble: fail, onFailure: fail });
  return { folder, dataDir, path: join(dataDir, "fila.db"), open, packer: new SegmentPacker(1) };
}

describe("as a Store", () => storeSuite(() => place().open));

test("sparse segments are compacted once they have settled, and their survivors stay readable", () => {
  const { folder, packer } = place();
  const db = openDatabase(join(folder, "fila.db"), "normal");
  onTestFinished(() => void db.close());
  const [tables, upkeep] = [new Tables(db), new Upkeep(db)];
  const records = kilobytes(6400);
  const { sequences, segments } = pack(packer, records);
  const storedBytes = () => db.prepare("SELECT total(length(records)) FROM bodies").pluck().get() as number;
  tables.commit(changes({ segments }));

  let before = sequences;
  for (const every of [4, 16]) {
    const kept = sequences.filter((_sequence, i) => i % every === 0);
    const keptSet = new Set(kept);
    tables.commit(changes({ removed: before.filter((sequence) => !keptSet.has(sequence)) }));
    expect(upkeep.slice(Date.now())).toBe("later");
    expect(storedBytes()).toBeGreaterThan(before.length * 1000);
    while (upkeep.slice(Date.now() + SETTLED_AFTER_MS) !== "done");
    expect(storedBytes()).toBeLessThan(kept.length * 1100);
    const read: string[] = [];
    tables.read(kept, (_index, { record }) => read.push(String(record)));
    expect(read).toEqual(records.filter((_text, i) => i % every === 0));
    before = kept;
  }
  tables.commit(changes({ removed: before }));
  for (const table of ["segments", "bodies", "survivors"])
    expect(db.prepare(`SELECT * FROM ${table}`).all()).toEqual([]);
});

test("the WAL stays bounded under small commits, and a drained backlog's space is given back", async () => {
  const { open, path, packer } = place();
  const store = open();
  onTestFinished(() => store.close());
  // Each commit writes two 16 KiB pages or more: 94 MiB in all.
  for (let i = 0; i < 3000; i++) await store.commit(changes({ segments: pack(packer, ["m"]).segments }));
  expect(statSync(`${path}-wal`).size).toBeLessThan(40 * MIB);

  const { sequences, segments } = pack(packer, kilobytes(40_000));
  await store.commit(changes({ segments }));
  const diskBytes = () => statSync(path).size + statSync(`${path}-wal`).size;
  expect(diskBytes()).toBeGreaterThan(38 * MIB);
  await store.commit(changes({ removed: sequences }));
  await expect.poll(diskBytes, { timeout: 30_000 }).toBeLessThan(4 * MIB);
  expect((await load(store)).sequences).toHaveLength(3000);
});

test("a folder has one store at a time, is private, and loses a crashed backup's copy", async () => {
  const { open, path, dataDir } = place();
  const first = open();
  expect(open).toThrow("another broker is using this data folder");
  expect([dataDir, path, `${path}-wal`].map((it) => statSync(it).mode & 0o077)).toEqual([0, 0, 0]);
  await first.close();
  const stale = join(dataDir, `snapshot-${"0".repeat(36)}`);
  writeFileSync(stale, "");
  await open().close();
  expect(existsSync(stale)).toBe(false);
});

describe("a database that cannot be used", () => {
  const sql = (text: string) => (path: string) => void new Sqlite(path).exec(text).close();
  const overwritePage = (table: string) => (path: string) => {
    const db = new Sqlite(path);
    const page = db.prepare("SELECT rootpage FROM sqlite_schema WHERE name = ?").pluck().get(table) as number;
    db.close();
    writeFileSync(path, readFileSync(path).fill(0xab, (page - 1) * 16384, page * 16384));
  };

  async function spoiled(spoil: (path: string) => void) {
    const scene = place();
    mkdirSync(scene.dataDir);
    const db = openDatabase(scene.path, "normal");
    new Tables(db).commit(changes({ segments: pack(scene.packer, kilobytes(100)).segments }));
    db.close();
    spoil(scene.path);
    return scene;
  }

  test.each<[string, (path: string) => void, RegExp]>([
    ["newer", sql("PRAGMA user_version = 99"), /format 99, from a newer Fila/],
    ["foreign", sql("PRAGMA application_id = 7"), /not a Fila database/],
    ["text", (path) => writeFileSync(path, "notes ".repeat(100)), /not a database; restore a backup/],
    ["cut short", (path) => truncateSync(path, 20_000), /malformed; restore a backup/],
    ["damaged in its catalog", overwritePage("catalog"), /malformed; restore a backup/],
    ["damaged in its messages", overwritePage("segments"), /malformed; restore a backup/],
  ])("%s: refused by name, found by the doctor and left untouched", async (_name, spoil, reason) => {
    const { open, path, folder } = await spoiled(spoil);
    const before = readFileSync(path);
    const start = async () => {
      const store = open();
      await store
        .loadCatalog()
        .then(() => load(store))
        .finally(() => store.close());
    };
    const refusal = await start().then(() => "opened", String);
    expect(refusal).toMatch(reason);
    expect(refusal).toContain(path);
    expect((await diagnosis(folder)).database).toMatch(/^failed/);
    expect(readFileSync(path).equals(before)).toBe(true);
  });

  test("a newer one keeps the WAL that its crash left", async () => {
    const source = await spoiled(() => {});
    const db = new Sqlite(source.path).exec("PRAGMA user_version = 99");
    const files = ["", "-wal"].map((suffix) => [suffix, readFileSync(source.path + suffix)] as const);
    db.close();
    for (const [suffix, bytes] of files) writeFileSync(source.path + suffix, bytes);
    expect(source.open).toThrow("from a newer Fila");
    for (const [suffix, bytes] of files) expect(readFileSync(source.path + suffix).equals(bytes)).toBe(true);
  });

  test("the doctor finds missing payloads", async () => {
    const { folder } = await spoiled(sql("DELETE FROM bodies WHERE id = 1"));
    expect((await diagnosis(folder)).database).toMatch(/^failed.*1 segments have no payloads/);
  });
});

test("the doctor creates no data folder", async () => {
  const { folder, dataDir } = place();
  expect(await diagnosis(folder)).toMatchObject({
    "data folder": expect.stringContaining("will be created"),
  });
  expect(existsSync(dataDir)).toBe(false);
});

test("a file that the user cannot write is named at open and by the doctor", () => {
  const names = ["fila.db", "fila.db-wal", "fila.db-shm", "fila.lock"];
  const folders = names.map((barred) => {
    const { folder, dataDir } = place();
    mkdirSync(dataDir);
    writeFileSync(join(folder, "fila.toml"), "");
    for (const path of [folder, dataDir]) chmodSync(path, 0o777);
    writeFileSync(join(dataDir, barred), "", { mode: 0o444 });
    return folder;
  });
  // Root may write to anything, so a child loads the code and then becomes nobody.
  const script = `
    import Sqlite from "better-sqlite3";
    import { diagnose } from "./dist/src/server/doctor.js";
    import { loadSettings } from "./dist/src/server/settings.js";
    import { SqliteStore } from "./dist/src/store/sqlite/sqlite-store.js";
    new Sqlite(":memory:").close();
    const all = process.argv.slice(1).map((cwd) => loadSettings({ cwd, env: {} }).settings);
    if (process.getuid() === 0) process.setuid(65534);
    for (const settings of all) {
      for (const { status, detail } of await diagnose(settings)) if (status === "failed") console.log(detail);
      try {
        await SqliteStore.open(settings.store).close();
      } catch (error) {
        console.log(error.message);
      }
    }`;
  const args = ["--input-type=module", "-e", script, ...folders];
  const printed = execFileSync(process.execPath, args, { cwd: PROJECT, encoding: "utf8", timeout: 20_000 });
  expect(printed.match(/(?<=cannot write to .*)fila\.[\w-]+/g)).toEqual(
    names.flatMap((name) => [name, name]),
  );
});

test.each([
  ["port", /^ok/],
  ["data/port", /^ok/],
  ["gone/port", /^failed.*gone does not exist/],
  [".", /^failed.*is a folder/],
])("the doctor checks the port file %s", async (path, finding) => {
  expect((await diagnosis(scratchFolder(), "", { FILA_FIBP_PORT_FILE: path }))["port file"]).toMatch(finding);
});
