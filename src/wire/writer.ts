import { overLimit } from "./errors.js";
import { MAX_STRING_BYTES } from "./limits.js";

/** Up to this length, a loop beats the call into Node's encoder. */
const SHORT_TEXT = 24;
const GUESSED_TEXT = 1024;
const KEPT_BYTES = 2 * 1024 * 1024;

/** Writes big-endian values into a scratch buffer that grows and is used again. */
export class Writer {
  buffer: Buffer = Buffer.allocUnsafeSlow(1024);
  /** Set it back to undo writes. */
  length = 0;

  /** Makes room for `bytes` and returns where they start. */
  reserve(bytes: number): number {
    const at = this.length;
    if (at + bytes > this.buffer.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(at + bytes, this.buffer.length * 2));
      this.buffer.copy(larger, 0, 0, at);
      this.buffer = larger;
    }
    this.length = at + bytes;
    return at;
  }

  u8(value: number): void {
    const at = this.reserve(1);
    this.buffer[at] = value;
  }

  u16(value: number): void {
    this.setU16(this.reserve(2), value);
  }

  u32(value: number): void {
    this.setU32(this.reserve(4), value);
  }

  u64(value: number): void {
    const at = this.reserve(8);
    this.setU32(at, value / 0x100000000);
    this.setU32(at + 4, value);
  }

  setU16(at: number, value: number): void {
    this.buffer[at] = value >>> 8;
    this.buffer[at + 1] = value;
  }

  setU32(at: number, value: number): void {
    const whole = value >>> 0;
    this.setU16(at, whole >>> 16);
    this.setU16(at + 2, whole & 0xffff);
  }

  /** UTF-8 with no length. Returns its size. */
  text(value: string): number {
    const start = this.length;
    if (value.length <= SHORT_TEXT) {
      this.reserve(value.length);
      const { buffer } = this;
      let bits = 0;
      for (let i = 0; i < value.length; i++) {
        const code = value.charCodeAt(i);
        bits |= code;
        buffer[start + i] = code;
      }
      if (bits < 0x80) return value.length;
      this.length = start;
    }
    // Measuring first would be a second call. No UTF-16 unit takes more than three bytes.
    this.reserve(value.length <= GUESSED_TEXT ? value.length * 3 : Buffer.byteLength(value));
    this.length = start + this.buffer.write(value, start);
    return this.length - start;
  }

  str(value: string): void {
    const at = this.reserve(2);
    const bytes = this.text(value);
    if (bytes > MAX_STRING_BYTES) throw overLimit("the size of a string", bytes, MAX_STRING_BYTES);
    this.setU16(at, bytes);
  }

  bytes(value: Uint8Array): void {
    const at = this.reserve(value.length);
    this.buffer.set(value, at);
  }

  list<T>(items: readonly T[], item: (writer: Writer, value: T) => void): void {
    this.u16(items.length);
    for (const value of items) item(this, value);
  }

  /** Returns a copy of what was written, and starts again. */
  take(): Buffer {
    const copy = Buffer.allocUnsafe(this.length);
    this.buffer.copy(copy, 0, 0, this.length);
    this.reset();
    return copy;
  }

  reset(): void {
    this.length = 0;
    if (this.buffer.length > KEPT_BYTES) this.abandon();
  }

  /** Leaves the buffer to whoever has a view of it, and starts again. */
  abandon(): void {
    this.buffer = Buffer.allocUnsafeSlow(this.buffer.length > KEPT_BYTES ? 1024 : this.buffer.length);
    this.length = 0;
  }
}
