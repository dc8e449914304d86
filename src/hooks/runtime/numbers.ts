import { floatFormatSteps, formatGeneral } from "./float-format.js";
import type { Meter } from "./meter.js";
import type { Value } from "./values.js";

const INTEGER_LIMIT = 2 ** 63;
const PRINTED_DIGITS = 14;

// No two parts of these can match the same text, so they take linear time on any input.
const DECIMAL = /^[ \t-\r]*[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?[ \t-\r]*$/i;
const HEXADECIMAL = /^[ \t-\r]*([-+]?)0x([\da-f]*)(?:\.([\da-f]*))?(?:p([-+]?\d+))?[ \t-\r]*$/i;

/** Whether Lua could hold this number as one of its 64-bit integers. */
export function isLuaInteger(value: number): boolean {
  return Number.isInteger(value) && value >= -INTEGER_LIMIT && value < INTEGER_LIMIT;
}

/** Lua wraps a whole hexadecimal number around at 64 bits. */
export function wrapHexadecimal(digits: string): bigint {
  return BigInt.asIntN(64, BigInt(`0x${digits.slice(-16)}`));
}

export function parseNumber(text: string): number | undefined {
  if (DECIMAL.test(text)) return Number(text);
  const match = HEXADECIMAL.exec(text);
  if (!match) return undefined;
  const [, sign, whole, fraction, power] = match as (string | undefined)[];
  const digits = `${whole}${fraction ?? ""}`;
  if (digits === "") return undefined;
  const magnitude =
    fraction === undefined && power === undefined
      ? Number(wrapHexadecimal(digits))
      : scaleHexadecimal(digits, Number(power ?? 0) - 4 * (fraction?.length ?? 0));
  return sign === "-" ? -magnitude : magnitude;
}

function scaleHexadecimal(digits: string, power: number): number {
  const significant = digits.replace(/^0+/, "");
  if (significant === "") return 0;
  const kept = significant.slice(0, 30);
  const exponent = power + 4 * (significant.length - kept.length);
  // In two halves, since 2^exponent alone can be out of range where the result is not.
  return Number(BigInt(`0x${kept}`)) * 2 ** Math.floor(exponent / 2) * 2 ** Math.ceil(exponent / 2);
}

export function toNumber(value: Value, meter: Meter): number | undefined {
  if (typeof value === "number") return value;
  if (typeof value !== "string") return undefined;
  meter.spend(4 + value.length / 4);
  return parseNumber(value);
}

export function numberToText(value: number, meter: Meter): string {
  meter.spend(3);
  if (Number.isSafeInteger(value)) return String(value);
  if (Number.isNaN(value)) return "nan";
  if (!Number.isFinite(value)) return value > 0 ? "inf" : "-inf";
  meter.spend(5);
  if (isLuaInteger(value)) return BigInt(value).toString();
  const shortest = String(value);
  if (shortest.length <= PRINTED_DIGITS && Math.abs(value) >= 1e-4 && !shortest.includes("e"))
    return shortest;
  meter.spend(floatFormatSteps(value, PRINTED_DIGITS));
  return (value < 0 ? "-" : "") + formatGeneral(Math.abs(value), PRINTED_DIGITS, false);
}

/** Strings and numbers, which Lua accepts wherever it wants text. */
export function toText(value: Value, meter: Meter): string | undefined {
  if (typeof value === "string") return value;
  return typeof value === "number" ? numberToText(value, meter) : undefined;
}
