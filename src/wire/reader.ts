import { plural } from "../text/plural.js";
import { Refusal } from "./errors.js";

/** Reads big-endian values, and refuses to read past the end. */
export class Reader {
  readonly buffer: Buffer;
  offset: number;
  private lastNameAt = 0;
  private lastNameBytes = -1;
  private lastName = "";

  constructor(buffer: Buffer, offset = 0) {
    this.buffer = buffer;
    this.offset = offset;
  }

  get remaining(): number {
    return this.buffer.length - this.offset;
  }

  /** Moves past `length` bytes and returns where they start. */
  skip(length: number): number {
    const at = this.offset;
    if (length > this.buffer.length - at)
      throw new Refusal("PROTOCOL", "malformed frame: the body ends early");
    this.offset = at + length;
    return at;
  }

  u8(): number {
    return this.buffer[this.skip(1)];
  }

  u16(): number {
    const at = this.skip(2);
    return (this.buffer[at] << 8) | this.buffer[at + 1];
  }

  u32(): number {
    return this.u16() * 0x10000 + this.u16();
  }

  /** Exact up to 2^53, which covers every time and token that Fila writes. */
  u64(): number {
    return this.u32() * 0x100000000 + this.u32();
  }

  text(length: number): string {
    const at = this.skip(length);
    return length === 0 ? "" : this.buffer.toString("utf8", at, at + length);
  }

  str(): string {
    return this.text(this.u16());
  }

  /** A `str` that usually repeats the previous one, such as the queue in a batch. */
  name(): string {
    const length = this.u16();
    const at = this.skip(length);
    const { buffer, lastNameAt } = this;
    let same = length === this.lastNameBytes;
    for (let i = 0; same && i < length; i++) same = buffer[at + i] === buffer[lastNameAt + i];
    if (!same) {
      this.lastName = buffer.toString("utf8", at, at + length);
      this.lastNameAt = at;
      this.lastNameBytes = length;
    }
    return this.lastName;
  }

  /** A view, not a copy. */
  bytes(length: number): Buffer {
    const at = this.skip(length);
    return this.buffer.subarray(at, at + length);
  }

  /** `count:u16`, then that many items. Grows as items are read, so a false count allocates nothing. */
  list<T>(item: (reader: Reader) => T): T[] {
    const items: T[] = [];
    for (let count = this.u16(); count > 0; count--) items.push(item(this));
    return items;
  }

  end(): void {
    if (this.remaining > 0) {
      throw new Refusal("PROTOCOL", `malformed frame: ${plural(this.remaining, "byte")} after the body`);
    }
  }
}
