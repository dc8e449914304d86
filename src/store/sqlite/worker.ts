/** The store's second thread. It has its own connection, and runs the jobs that it is sent one at a time. */
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import type { Changes, Failure } from "../store.js";
import { connect, type Sync } from "./files.js";
import { Tables } from "./tables.js";
import { Upkeep, type UpkeepResult } from "./upkeep.js";

export interface WorkerData {
  path: string;
  sync: Sync;
}

/** Bodies in one buffer, which crosses threads far faster than many. An end equal to the one before means no body. */
export interface PackedBodies {
  bytes: Uint8Array<ArrayBuffer>;
  ends: number[];
  failures: Map<number, Failure>;
}

const { path, sync } = workerData as WorkerData;
const db = connect(path, sync);
db.pragma("wal_autocheckpoint = 2048");
const tables = new Tables(db);
const upkeep = new Upkeep(db);
const port = parentPort as MessagePort;

const jobs = {
  commit: (changes: Changes): void => tables.commit(changes),
  checkpoint: (): void => void db.pragma("wal_checkpoint(PASSIVE)"),
  upkeep: (): UpkeepResult => upkeep.slice(Date.now()),
  copy: (target: string): void => void db.prepare("VACUUM INTO ?").run(target),
  close: (): void => void db.close(),

  read(sequences: readonly number[]): PackedBodies {
    const bodies = tables.read(sequences);
    const bytes = new Uint8Array(bodies.reduce((sum, body) => sum + (body?.record.length ?? 0), 0));
    const failures = new Map<number, Failure>();
    let end = 0;
    const ends = bodies.map((body, i) => {
      if (body?.failure) failures.set(i, body.failure);
      if (body) bytes.set(body.record, end);
      end += body?.record.length ?? 0;
      return end;
    });
    return { bytes, ends, failures };
  },
};

export type Jobs = typeof jobs;
export type JobReply = { result: unknown } | { error: string };

port.on("message", ({ name, argument }: { name: keyof Jobs; argument: never }) => {
  try {
    const result = jobs[name](argument);
    port.postMessage({ result }, name === "read" ? [(result as PackedBodies).bytes.buffer] : []);
  } catch (error) {
    port.postMessage({ error: (error as Error).message });
  }
});
