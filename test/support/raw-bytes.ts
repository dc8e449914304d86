/** FIBP values and protobuf, written from the protocol page. Sharing code with src/wire would hide its mistakes. */

export const cat = (...parts: Buffer[]): Buffer => Buffer.concat(parts);
export const hex = (text: string): Buffer => Buffer.from(text.replace(/\s/g, ""), "hex");

const uint = (bytes: number) => (value: number) => hex(value.toString(16).padStart(bytes * 2, "0"));
export const [u8, u16, u32, u64] = [1, 2, 4, 8].map(uint);

type Bytes = string | Buffer;
export const str = (text: Bytes): Buffer => cat(u16(Buffer.byteLength(text)), Buffer.from(text));
export const list = (items: Buffer[]): Buffer => cat(u16(items.length), Buffer.concat(items));

export function record(payload: Bytes, headers: [Bytes, Bytes][] = []): Buffer {
  const strings = headers.flat().map(str);
  return cat(u8(headers.length), ...strings, u32(Buffer.byteLength(payload)), Buffer.from(payload));
}

export type Tags = Record<number, number | Bytes | true>;

export function fields(tags: Tags = {}): Buffer {
  const each = Object.entries(tags).map(([tag, value]) =>
    cat(u8(Number(tag)), str(value === true ? "" : typeof value === "number" ? u64(value) : value)),
  );
  return cat(u8(each.length), ...each);
}

export function frame(op: number, correlation: number, body: Bytes = "", flags = 0): Buffer {
  return cat(u32(6 + Buffer.byteLength(body)), u8(flags), u8(op), u32(correlation), Buffer.from(body));
}

export class Cursor {
  private at = 0;
  constructor(private readonly buffer: Buffer) {}

  get done(): boolean {
    return this.at === this.buffer.length;
  }

  bytes(length: number): Buffer {
    if (this.at + length > this.buffer.length) throw new Error("the broker's body ends early");
    this.at += length;
    return this.buffer.subarray(this.at - length, this.at);
  }

  u8 = () => this.bytes(1)[0];
  u16 = () => this.bytes(2).readUInt16BE();
  u32 = () => this.bytes(4).readUInt32BE();
  u64 = () => Number(this.bytes(8).readBigUInt64BE());
  str = () => this.bytes(this.u16()).toString();
  fields = () => new Map(Array.from({ length: this.u8() }, () => [this.u8(), this.bytes(this.u16())]));

  varint(): number {
    const byte = this.u8();
    return byte < 128 ? byte : byte - 128 + 128 * this.varint();
  }

  /** A list that must fill the rest of the body. */
  list<T>(item: () => T): T[] {
    const items = Array.from({ length: this.u16() }, item);
    if (!this.done) throw new Error("bytes follow the broker's body");
    return items;
  }
}

type ProtoValue = number | boolean | Bytes | Proto;
/** By field number. A list is a repeated field. */
export type Proto = { [field: number]: ProtoValue | ProtoValue[] };

function varint(value: number): Buffer {
  return value < 128 ? u8(value) : cat(u8(128 + (value % 128)), varint(Math.floor(value / 128)));
}

export function proto(message: Proto): Buffer {
  const parts = Object.entries(message).flatMap(([field, values]) =>
    [values].flat().map((value) => {
      if (typeof value === "number" || typeof value === "boolean")
        return cat(varint(Number(field) * 8), varint(Number(value)));
      const bytes = typeof value === "string" || Buffer.isBuffer(value) ? Buffer.from(value) : proto(value);
      return cat(varint(Number(field) * 8 + 2), varint(bytes.length), bytes);
    }),
  );
  return Buffer.concat(parts);
}

/** A protobuf message read without its schema. An absent field has its zero value. */
export class ProtoReply {
  private readonly values: [field: number, value: number | Buffer][] = [];

  constructor(bytes: Buffer) {
    for (const cursor = new Cursor(bytes); !cursor.done; ) {
      const key = cursor.varint();
      const read = {
        0: () => cursor.varint(),
        1: () => cursor.bytes(8).readDoubleLE(),
        2: () => cursor.bytes(cursor.varint()),
      }[(key % 8) as 0 | 1 | 2];
      this.values.push([key >> 3, read()]);
    }
  }

  private all = (field: number) => this.values.filter(([at]) => at === field).map(([, value]) => value);
  number = (field: number) => (this.all(field)[0] ?? 0) as number;
  bytes = (field: number) => (this.all(field)[0] ?? cat()) as Buffer;
  text = (field: number) => this.bytes(field).toString();
  messages = (field: number) => this.all(field).map((bytes) => new ProtoReply(bytes as Buffer));
}
