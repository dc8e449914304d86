/** Values of literals that luaparse has already found well formed. */
import { detach, toBytes } from "../byte-strings.js";
import { parseNumber, wrapHexadecimal } from "../runtime/numbers.js";
import { refusal } from "./refusal.js";
import type { Literal } from "./syntax.js";

const LINE_BREAK = /\r\n|\n\r|\r|\n/g;
const ESCAPE = /\\(?:(\d{1,3})|x(..)|u\{(\w+)\}|(z[ \t-\r]*)|(\r\n|\n\r|\r|\n)|(.))/g;
const CONTROL_ESCAPES: Readonly<Record<string, string>> = {
  a: "\x07",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  v: "\v",
};

function encodeCodePoint(codePoint: number): string {
  if (codePoint < 0xd800 || codePoint > 0xdfff) return toBytes(String.fromCodePoint(codePoint));
  // Lua encodes a surrogate like any other code point; Node would replace it.
  return String.fromCharCode(0xed, 0x80 | ((codePoint >> 6) & 0x3f), 0x80 | (codePoint & 0x3f));
}

function decodeEscape(_escape: string, ...groups: (string | undefined)[]): string {
  const [decimal, hexadecimal, codePoint, skipped, lineBreak, character = ""] = groups;
  if (decimal) return String.fromCharCode(Number(decimal));
  if (hexadecimal) return String.fromCharCode(Number.parseInt(hexadecimal, 16));
  if (codePoint) return encodeCodePoint(Number.parseInt(codePoint, 16));
  if (skipped) return "";
  return lineBreak ? "\n" : (CONTROL_ESCAPES[character] ?? character);
}

export function stringValue({ raw }: Literal): string {
  if (!raw.startsWith("[")) return detach(raw.slice(1, -1).replace(ESCAPE, decodeEscape));
  const bracketLength = raw.indexOf("[", 1) + 1;
  return detach(raw.slice(bracketLength, -bracketLength).replace(LINE_BREAK, "\n").replace(/^\n/, ""));
}

export function numberValue(literal: Literal): number {
  const { raw } = literal;
  const value = parseNumber(raw);
  if (value === undefined) throw refusal(literal, `malformed number near '${raw}'`);
  let integer: bigint | undefined;
  if (/^0x[\da-f]+$/i.test(raw)) integer = wrapHexadecimal(raw.slice(2));
  else if (/^\d{1,19}$/.test(raw)) integer = BigInt(raw);
  if (integer !== undefined && integer < 2n ** 63n && BigInt(value) !== integer) {
    throw refusal(literal, `the integer ${raw} is not supported in hooks: it does not fit in a double`);
  }
  return value;
}
