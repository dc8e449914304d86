/** Refuses arguments that the wire would turn into something else. Ranges are the broker's to judge. */
import { inspect, types } from "node:util";
import { excerpt } from "../../../src/wire/errors.js";
import { type FilaError, invalidArgument } from "./errors.js";

export const MAX_U32 = 0xffffffff;
/** Node fires a longer timer at once. */
export const MAX_TIMER_MS = 0x7fffffff;

export function mustBe(name: string, expected: string, value: unknown): FilaError {
  const shown = excerpt(inspect(value, { depth: 0, breakLength: Number.POSITIVE_INFINITY }));
  return invalidArgument(`${name} must be ${expected}, not ${shown}`);
}

export function isText(value: unknown): value is string {
  return typeof value === "string" && (value as string & { isWellFormed(): boolean }).isWellFormed();
}

export function checkText(name: string, value: unknown): string {
  if (isText(value)) return value;
  if (typeof value !== "string") throw mustBe(name, "a string", value);
  throw invalidArgument(`${name} holds half of a surrogate pair, which UTF-8 cannot carry`);
}

/** For text where the wire reads empty as "not given". */
export function checkFilledText(name: string, value: unknown): string {
  if (value === "") throw invalidArgument(`${name} must not be empty`);
  return checkText(name, value);
}

export function checkInteger(name: string, value: unknown, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= max) return value;
  throw mustBe(name, `a whole number from ${min} to ${max}`, value);
}

export function checkBoolean(name: string, value: unknown): boolean {
  if (typeof value === "boolean") return value;
  throw mustBe(name, "true or false", value);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== "function") throw mustBe(name, "a function", value);
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal !== undefined && typeof signal?.addEventListener !== "function") {
    throw mustBe("signal", "an AbortSignal", signal);
  }
}

/** These two also accept values of another realm, as under Jest. */
export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || types.isUint8Array(value);
}

export function checkObject(name: string, value: unknown): void {
  if (Object.prototype.toString.call(value) !== "[object Object]") {
    throw mustBe(name, "a plain object", value);
  }
}

/** A misspelt option would otherwise be ignored in silence. */
export function checkNames<T extends object>(
  name: string,
  value: T,
  known: readonly (keyof T & string)[],
): void {
  checkObject(name, value);
  for (const key in value) {
    if (!known.includes(key)) {
      throw invalidArgument(`unknown name "${excerpt(key)}" in ${name}; use ${known.join(", ")}`);
    }
  }
}
