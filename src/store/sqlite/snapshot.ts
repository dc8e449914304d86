import { randomUUID } from "node:crypto";
import { readdirSync, rmSync } from "node:fs";
import { open, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Snapshot } from "../store.js";
import { Thread } from "./thread.js";

const PREFIX = "snapshot-";

/** A crash during a backup leaves its copy behind. */
export function removeStaleSnapshots(dataDir: string): void {
  for (const name of readdirSync(dataDir)) {
    if (/^snapshot-[0-9a-f-]{36}(-journal)?$/.test(name)) rmSync(join(dataDir, name), { force: true });
  }
}

/** Copies the database in one read transaction on a thread of its own, so commits go on meanwhile. */
export async function takeSnapshot(path: string): Promise<Snapshot> {
  const copy = join(dirname(path), PREFIX + randomUUID());
  const file = await open(copy, "wx+", 0o600);
  const close = async (): Promise<void> => {
    await file.close();
    await rm(copy, { force: true });
  };
  const thread = new Thread({ path, sync: "full" }, () => {});
  try {
    await thread.run("copy", copy);
    return {
      totalBytes: (await file.stat()).size,
      async read(offset: number, length: number): Promise<Uint8Array> {
        const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, offset);
        return buffer.subarray(0, bytesRead);
      },
      close,
    };
  } catch (error) {
    await close();
    throw error;
  } finally {
    await thread.close();
  }
}
