import { isUtf8 } from "node:buffer";
import { plural } from "../text/plural.js";
import { Refusal } from "./errors.js";
import type { Reader } from "./reader.js";
import type { Writer } from "./writer.js";

type Kind = "flag" | "u64" | "text" | "texts";
type Value = boolean | number | string | readonly string[] | undefined;

/** From this tag up, a field is a hint that a broker may ignore. */
const FIRST_HINT_TAG = 128;

/** FIBP 1.1's room to grow: `count:u8`, then `tag:u8 length:u16 bytes` each. */
export class Fields<T extends object> {
  /** Shared by every item that has no fields, which is most of them. */
  readonly none = Object.freeze({}) as T;
  private readonly entries: { name: string; tag: number; kind: Kind }[];

  constructor(
    private readonly direction: "request" | "reply",
    schema: { [Name in keyof T]-?: [tag: number, kind: Kind] },
  ) {
    this.entries = Object.entries<[number, Kind]>(schema).map(([name, [tag, kind]]) => ({ name, tag, kind }));
  }

  write(writer: Writer, values: T): void {
    const countAt = writer.length;
    writer.u8(0);
    if (values === this.none) return;
    for (const { name, tag, kind } of this.entries) {
      const value = (values as Record<string, Value>)[name];
      if (value === undefined || value === false) continue;
      if (kind !== "texts") writeField(writer, countAt, tag, value);
      else for (const text of value as string[]) writeField(writer, countAt, tag, text);
    }
  }

  read(reader: Reader): T {
    let count = reader.u8();
    if (count === 0) return this.none;
    const values: Record<string, Value> = {};
    for (; count > 0; count--) {
      const tag = reader.u8();
      const length = reader.u16();
      const entry = this.entries.find((candidate) => candidate.tag === tag);
      if (entry) values[entry.name] = readField(reader, entry.kind, length, values[entry.name]);
      else if (this.direction === "reply" || tag >= FIRST_HINT_TAG) reader.skip(length);
      // Ignoring an option such as a delay would do what the client did not ask for.
      else throw new Refusal("UNSUPPORTED", `this broker does not know field ${tag}; upgrade it`);
    }
    return values as T;
  }
}

function writeField(writer: Writer, countAt: number, tag: number, value: Value): void {
  writer.buffer[countAt]++;
  writer.u8(tag);
  if (typeof value === "string") writer.str(value);
  else if (typeof value === "number") {
    writer.u16(8);
    writer.u64(value);
  } else writer.u16(0);
}

/** Decoding would make different bytes into one text, and so two dedupe keys into one. */
function readExactText(reader: Reader, length: number): string {
  const text = reader.text(length);
  if (text.includes("\ufffd") && !isUtf8(reader.buffer.subarray(reader.offset - length, reader.offset)))
    throw new Refusal("PROTOCOL", "malformed frame: a text field is not valid UTF-8");
  return text;
}

function readField(reader: Reader, kind: Kind, length: number, previous: Value): Value {
  if (kind === "text") return readExactText(reader, length);
  if (kind === "texts") return [...((previous as string[] | undefined) ?? []), reader.text(length)];
  if (length !== (kind === "u64" ? 8 : 0)) {
    throw new Refusal("PROTOCOL", `malformed frame: a ${kind} field of ${plural(length, "byte")}`);
  }
  return kind === "u64" ? reader.u64() : true;
}
