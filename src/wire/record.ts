/**
 * A record is a message's `headers payload` bytes. The broker stores and pushes it as it came, and looks inside
 * only for a hook or an inspection.
 */
import { isUtf8 } from "node:buffer";
import { overLimit } from "./errors.js";
import { MAX_HEADERS } from "./limits.js";
import { Reader } from "./reader.js";
import type { Writer } from "./writer.js";

export function writeRecord(
  writer: Writer,
  headers: Readonly<Record<string, string>>,
  payload: Uint8Array | string,
): void {
  const names = Object.keys(headers);
  if (names.length > MAX_HEADERS) throw overLimit("the number of headers", names.length, MAX_HEADERS);
  writer.u8(names.length);
  for (const name of names) {
    writer.str(name);
    writer.str(headers[name]);
  }
  const at = writer.reserve(4);
  if (typeof payload === "string") writer.text(payload);
  else writer.bytes(payload);
  writer.setU32(at, writer.length - at - 4);
}

/** Checks the record's lengths and returns a view of it. The functions below rely on that check. */
export function readRecord(reader: Reader): Buffer {
  const start = reader.offset;
  for (let strings = reader.u8() * 2; strings > 0; strings--) reader.skip(reader.u16());
  reader.skip(reader.u32());
  return reader.buffer.subarray(start, reader.offset);
}

function stringEnd(record: Buffer, at: number): number {
  return at + 2 + ((record[at] << 8) | record[at + 1]);
}

/** The size of the `headers` part. */
export function headersSize(record: Buffer): number {
  let at = 1;
  for (let strings = record[0] * 2; strings > 0; strings--) at = stringEnd(record, at);
  return at;
}

export function payloadOf(record: Buffer): Buffer {
  return record.subarray(headersSize(record) + 4);
}

export function headersAreUtf8(record: Buffer): boolean {
  let at = 1;
  for (let strings = record[0] * 2; strings > 0; strings--) {
    const end = stringEnd(record, at);
    let bits = 0;
    for (let i = at + 2; i < end; i++) bits |= record[i];
    if (bits >= 0x80 && !isUtf8(record.subarray(at + 2, end))) return false;
    at = end;
  }
  return true;
}

/** Names and values in turn, one character per byte. */
export function headerBytes(record: Buffer): string[] {
  const strings: string[] = [];
  if (record[0] === 0) return strings;
  const all = record.toString("latin1", 0, headersSize(record));
  for (let at = 1; at < all.length; ) {
    const end = stringEnd(record, at);
    strings.push(all.slice(at + 2, end));
    at = end;
  }
  return strings;
}

/** The value of the last header with this name, which is the one that a map would keep. */
export function findHeader(record: Buffer, name: Buffer): string | undefined {
  let found = 0;
  let at = 1;
  for (let count = record[0]; count > 0; count--) {
    const valueAt = stringEnd(record, at);
    let same = valueAt - at - 2 === name.length;
    for (let i = 0; same && i < name.length; i++) same = record[at + 2 + i] === name[i];
    if (same) found = valueAt;
    at = stringEnd(record, valueAt);
  }
  return found === 0 ? undefined : record.toString("utf8", found + 2, stringEnd(record, found));
}

export function headersOf(record: Buffer): Record<string, string> {
  const headers: Record<string, string> = {};
  const reader = new Reader(record);
  for (let count = reader.u8(); count > 0; count--) {
    const name = reader.str();
    const value = reader.str();
    // Assigning to __proto__ would set the prototype and lose the header.
    if (name === "__proto__") {
      Object.defineProperty(headers, name, { value, enumerable: true, writable: true, configurable: true });
    } else headers[name] = value;
  }
  return headers;
}
