import { excerpt, invalid, overLimit, Refusal } from "./errors.js";
import { MAX_KEY_BYTES, MAX_NAME_LENGTH } from "./limits.js";

/** Each of these throws a Refusal that names what is wrong. */

export function checkRange(name: string, value: number | undefined, least: number, most: number): void {
  if (value === undefined || (Number.isInteger(value) && value >= least && value <= most)) return;
  throw invalid(`${name} must be a whole number from ${least} to ${most}, not ${value}`);
}

export function checkSize(name: string, text: string, limitBytes: number): void {
  // No UTF-16 unit takes more than three bytes, so short text needs no measuring.
  if (text.length * 3 <= limitBytes) return;
  const bytes = Buffer.byteLength(text);
  if (bytes > limitBytes) throw overLimit(`the size of the ${name}`, bytes, limitBytes);
}

export function checkKey(name: string, key: string, limitBytes: number = MAX_KEY_BYTES): void {
  if (key === "") throw invalid(`the ${name} is empty`);
  checkSize(name, key, limitBytes);
}

export function checkName(kind: string, name: string): void {
  if (name.length > MAX_NAME_LENGTH)
    throw overLimit(`the length of the ${kind} name`, name.length, MAX_NAME_LENGTH);
  if (/^\w[\w.:-]*$/.test(name)) return;
  throw invalid(
    `invalid ${kind} name ${JSON.stringify(excerpt(name))}: use letters, digits and _, and after the first also . : -`,
  );
}

/** Cuts at a character boundary. */
export function clip(text: string, limitBytes: number): string {
  if (text.length * 3 <= limitBytes) return text;
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(limitBytes)).read);
}

/** What `check` throws, for an item of a batch that fails alone. */
export function refusalOf(check: () => void): Refusal | undefined {
  try {
    check();
    return undefined;
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}
