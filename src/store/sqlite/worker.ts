/** The store's second thread. It has its own connection, and runs the jobs that it is sent one at a time. */
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { Writer } from "../../wire/writer.js";
import type { Changes, Chunk, Failure, Store } from "../store.js";
import { connect, type Sync } from "./files.js";
import { Tables } from "./tables.js";
import { Upkeep, type UpkeepResult } from "./upkeep.js";

export interface WorkerData {
  path: string;
  sync: Sync;
}

/** Bodies in one buffer, which crosses threads far faster than many. */
export interface PackedBodies {
  bytes: Uint8Array<ArrayBuffer>;
  /** Each body's start and end in turn; both 0 where there is none. */
  spans: Uint32Array;
  failures: Map<number, Failure>;
}

const { path, sync } = workerData as WorkerData;
const db = connect(path, sync);
db.pragma("wal_autocheckpoint = 2048");
const tables = new Tables(db);
const upkeep = new Upkeep(db);
const scratch = new Writer();
const port = parentPort as MessagePort;

const jobs = {
  commit: (changes: Changes): void => tables.commit(changes),
  readLog: (range: Parameters<Store["readLog"]>): Chunk[] => tables.chunks.read(...range),
  checkpoint: (): void => void db.pragma("wal_checkpoint(PASSIVE)"),
  upkeep: (): UpkeepResult => upkeep.slice(Date.now()),
  copy: (target: string): void => void db.prepare("VACUUM INTO ?").run(target),
  close: (): void => void db.close(),

  read(sequences: readonly number[]): PackedBodies {
    const spans = new Uint32Array(2 * sequences.length);
    const failures = new Map<number, Failure>();
    scratch.length = 0;
    // Copied at once, so that a segment read for one of its messages is garbage while it is young.
    tables.read(sequences, (index, { record, failure }) => {
      if (failure) failures.set(index, failure);
      spans[2 * index] = scratch.length;
      scratch.bytes(record);
      spans[2 * index + 1] = scratch.length;
    });
    const bytes = new Uint8Array(scratch.buffer.subarray(0, scratch.length));
    scratch.reset();
    return { bytes, spans, failures };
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
