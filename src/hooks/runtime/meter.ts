import { detach } from "../byte-strings.js";
import type { HookLimits } from "../hook.js";
import { Overrun } from "./errors.js";

/** A step is about one operator. Counting them, not reading a clock, keeps pauses from failing a hook. */
export const STEPS_PER_MS = 20_000;

/** Roughly what V8 spends on each. */
export const STRING_BYTES = 24;
export const TABLE_BYTES = 192;
export const LIST_ITEM_BYTES = 16;
export const FIELD_BYTES = 64;
export const FUNCTION_BYTES = 160;
export const CELL_BYTES = 40;

const BYTES_ALLOCATED_PER_STEP = 96;
const BYTES_SCANNED_PER_STEP = 32;

/** The budget of one call. All work that grows with its input is paid for here, before it is done. */
export class Meter {
  /** Only ever grows, so the difference of two readings bounds what a script can have kept in between. */
  totalAllocatedBytes = 0;
  private stepsLeft = Number.POSITIVE_INFINITY;
  private bytesLeft = Number.POSITIVE_INFINITY;

  constructor(
    private readonly limits: HookLimits,
    private readonly measureLiveBytes: () => number,
  ) {}

  startCall(): void {
    this.stepsLeft = this.limits.timeoutMs * STEPS_PER_MS;
    this.bytesLeft = this.limits.memoryLimitBytes;
  }

  /** For the broker's own work on the script's values. */
  suspend(): void {
    this.stepsLeft = Number.POSITIVE_INFINITY;
    this.bytesLeft = Number.POSITIVE_INFINITY;
  }

  spend(steps: number): void {
    this.stepsLeft -= steps;
    if (this.stepsLeft < 0) throw new Overrun(`exceeded the time limit of ${this.limits.timeoutMs} ms`);
  }

  /** Comparing or hashing so many bytes in native code. */
  scan(bytes: number): void {
    this.spend(bytes / BYTES_SCANNED_PER_STEP);
  }

  allocate(bytes: number): void {
    this.bytesLeft -= bytes;
    if (this.bytesLeft < 0) this.forgiveGarbage(bytes);
    this.totalAllocatedBytes += bytes;
    this.spend(bytes / BYTES_ALLOCATED_PER_STEP);
  }

  /** For a value still being built, which no measurement can see yet. */
  requireRoomFor(bytes: number): void {
    if (bytes > this.limits.memoryLimitBytes) {
      throw new Overrun(`exceeded the memory limit of ${this.limits.memoryLimitBytes} bytes`);
    }
  }

  /** Takes a slice or a concatenation, which V8 has not copied yet, and pays for the copy. */
  newString(text: string): string {
    this.allocate(STRING_BYTES + text.length);
    return detach(text);
  }

  private forgiveGarbage(wantedBytes: number): void {
    const neededBytes = this.measureLiveBytes() + wantedBytes;
    this.requireRoomFor(neededBytes);
    this.bytesLeft = this.limits.memoryLimitBytes - neededBytes;
  }
}
