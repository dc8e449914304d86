import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT } from "./broker-process.js";

export const HOUR_MS = 3_600_000;

/** The wall clock of a broker that is started with `env`. */
export class WallClock {
  readonly env: Record<string, string>;
  private readonly file: string;

  constructor(folder: string) {
    this.file = join(folder, "clock-shift");
    const preload = JSON.stringify(join(PROJECT, "test/support/shifted-clock.cjs"));
    this.env = { NODE_OPTIONS: `--require ${preload}`, CLOCK_SHIFT_FILE: this.file };
    this.shift(0);
  }

  /** From the real time. */
  shift(byMs: number): void {
    writeFileSync(`${this.file}.next`, String(byMs));
    renameSync(`${this.file}.next`, this.file);
  }
}
