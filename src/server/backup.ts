import type { Snapshot, Store } from "../store/store.js";
import { invalid, Refusal } from "../wire/errors.js";
import type { BackupResponse } from "../wire/proto.generated.js";

const CHUNK_BYTES = 1024 * 1024;

/** One connection's snapshot, read out a chunk at a time. */
export class Backup {
  private snapshot: Promise<Snapshot> | undefined;

  constructor(private readonly store: Store) {}

  async read(offset: number): Promise<BackupResponse> {
    if (offset === 0) {
      await this.close();
      this.snapshot = this.store.snapshot();
    }
    if (!this.snapshot) throw invalid("this connection has no backup in progress; start one at offset 0");
    try {
      const snapshot = await this.snapshot;
      const { totalBytes } = snapshot;
      const chunk = await snapshot.read(Math.min(offset, totalBytes), CHUNK_BYTES);
      if (offset + chunk.length >= totalBytes) await this.close();
      return { chunk, totalBytes };
    } catch (error) {
      await this.close();
      throw error instanceof Refusal
        ? error
        : new Refusal("STORAGE", `the backup failed: ${(error as Error).message}`);
    }
  }

  async close(): Promise<void> {
    const { snapshot } = this;
    this.snapshot = undefined;
    // A copy that cannot be removed now is removed at the next start.
    await snapshot?.then((taken) => taken.close()).catch(() => {});
  }
}
