/** Things that last for one test. */
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { type BrokerOptions, BrokerProcess } from "./broker-process.js";

export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "fila-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function scratchBroker(options?: BrokerOptions): Promise<BrokerProcess> {
  const broker = await BrokerProcess.start(options);
  onTestFinished(() => broker.dispose());
  return broker;
}

/** All of a folder's files, end to end. */
export function bytesIn(folder: string): Buffer {
  return Buffer.concat(readdirSync(folder).map((name) => readFileSync(join(folder, name))));
}
