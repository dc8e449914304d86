import { Fault } from "../runtime/errors.js";
import {
  floatFormatSteps,
  formatExponential,
  formatFixed,
  formatGeneral,
  formatHexadecimal,
} from "../runtime/float-format.js";
import type { Machine } from "../runtime/machine.js";
import { isLuaInteger } from "../runtime/numbers.js";
import type { Arguments } from "./arguments.js";
import { addressOf, display } from "./display.js";
import { TextBuilder } from "./text-builder.js";

const CONVERSION = /%([-+ #0]{0,20})([1-9]\d?)?(?:\.(\d{0,2}))?(.?)/sy;
const CONVERSION_STEPS = 12;

/** The flags that Lua lets each conversion take, and "." if it takes a precision. */
const MODIFIERS = new Map<string, string>(
  Object.entries({ cp: "-", di: "-+ 0.", u: "-0.", oxX: "-#0.", aAeEfgG: "-+ #0.", s: "-.", q: "" }).flatMap(
    ([letters, modifiers]) => [...letters].map((letter): [string, string] => [letter, modifiers]),
  ),
);

interface Conversion {
  flags: string;
  width: number;
  precision: number | undefined;
  letter: string;
}

function readConversion(template: string, at: number): [Conversion, end: number] {
  CONVERSION.lastIndex = at;
  const [text, flags, width, precision, letter] = CONVERSION.exec(template) as RegExpExecArray;
  const allowed = MODIFIERS.get(letter);
  const used = precision === undefined ? flags : `${flags}.`;
  if (
    allowed === undefined ||
    [...used].some((each) => !allowed.includes(each)) ||
    (letter === "q" && width)
  ) {
    throw new Fault(`invalid conversion '${text}' to 'format'`);
  }
  const digits = precision === undefined ? undefined : Number(precision);
  return [{ flags, width: Number(width ?? 0), precision: digits, letter }, at + text.length];
}

function pad({ flags, width }: Conversion, prefix: string, body: string, allowsZeros: boolean): string {
  if (flags.includes("-")) return (prefix + body).padEnd(width);
  if (allowsZeros && flags.includes("0")) return prefix + body.padStart(width - prefix.length, "0");
  return (prefix + body).padStart(width);
}

function signOf(value: number, flags: string): string {
  if (value < 0) return "-";
  if (flags.includes("+")) return "+";
  return flags.includes(" ") ? " " : "";
}

function formatInteger(conversion: Conversion, value: number): string {
  const { flags, precision, letter } = conversion;
  const isSigned = letter === "d" || letter === "i";
  const isHexadecimal = letter === "x" || letter === "X";
  const magnitude = isSigned ? BigInt(Math.abs(value)) : BigInt.asUintN(64, BigInt(value));
  const radix = isHexadecimal ? 16 : letter === "o" ? 8 : 10;
  let digits = (value === 0 ? "" : magnitude.toString(radix)).padStart(precision ?? 1, "0");
  let prefix = isSigned ? signOf(value, flags) : "";
  if (flags.includes("#") && isHexadecimal && value !== 0) prefix = "0x";
  if (flags.includes("#") && letter === "o" && !digits.startsWith("0")) digits = `0${digits}`;
  const text = pad(conversion, prefix, digits, precision === undefined);
  return letter === "X" ? text.toUpperCase() : text;
}

function formatFloat(conversion: Conversion, value: number, machine: Machine): string {
  const { flags, precision, letter } = conversion;
  const kind = letter.toLowerCase();
  const sign = signOf(value, flags);
  let text: string;
  if (Number.isFinite(value)) {
    machine.meter.spend(floatFormatSteps(value, precision ?? 6));
    const format = kind === "f" ? formatFixed : kind === "e" ? formatExponential : formatGeneral;
    text =
      kind === "a"
        ? pad(
            conversion,
            `${sign}0x`,
            formatHexadecimal(Math.abs(value), precision, flags.includes("#")),
            true,
          )
        : pad(conversion, sign, format(Math.abs(value), precision ?? 6, flags.includes("#")), true);
  } else {
    text = pad(conversion, sign, Number.isNaN(value) ? "nan" : "inf", false);
  }
  return letter === kind ? text : text.toUpperCase();
}

function quoteString(text: string): string {
  const escaped = text.replace(/["\\]|[^ -~\x80-\xff]/g, (character, at: number) => {
    if ('"\\\n'.includes(character)) return `\\${character}`;
    return `\\${String(character.charCodeAt(0)).padStart(/\d/.test(text.charAt(at + 1)) ? 3 : 1, "0")}`;
  });
  return `"${escaped}"`;
}

/** `%q`: text that Lua would read back as the same value. */
function quote(args: Arguments, position: number, machine: Machine): string {
  const value = args.at(position);
  if (typeof value === "object") throw args.bad(position, "value has no literal form");
  machine.meter.spend(typeof value === "string" ? value.length * 4 : 40);
  if (typeof value === "string") return quoteString(value);
  if (typeof value !== "number" || isLuaInteger(value)) return display(machine, value);
  if (Number.isNaN(value)) return "(0/0)";
  const sign = signOf(value, "");
  return Number.isFinite(value)
    ? `${sign}0x${formatHexadecimal(Math.abs(value), undefined, false)}`
    : `${sign}1e9999`;
}

function convert(conversion: Conversion, args: Arguments, position: number, machine: Machine): string {
  if (position > args.count) throw args.bad(position, "no value");
  const value = args.at(position);
  switch (conversion.letter) {
    case "s":
      return pad(conversion, "", display(machine, value).slice(0, conversion.precision), false);
    case "c":
      return pad(conversion, "", String.fromCharCode(args.integer(position) & 0xff), false);
    case "p":
      return pad(conversion, "", typeof value === "object" ? addressOf(machine, value) : "(null)", false);
    case "q":
      return quote(args, position, machine);
    default:
      return "diuoxX".includes(conversion.letter)
        ? formatInteger(conversion, args.integer(position))
        : formatFloat(conversion, args.number(position), machine);
  }
}

export function format(args: Arguments, machine: Machine): string {
  const template = args.string(1);
  machine.meter.scan(template.length);
  const text = new TextBuilder(machine.meter);
  let position = 1;
  let copied = 0;
  for (let at = template.indexOf("%"); at >= 0; at = template.indexOf("%", copied)) {
    text.add(template.slice(copied, at));
    if (template[at + 1] === "%") {
      text.add("%");
      copied = at + 2;
    } else {
      machine.meter.spend(CONVERSION_STEPS);
      const [conversion, end] = readConversion(template, at);
      text.add(convert(conversion, args, ++position, machine));
      copied = end;
    }
  }
  text.add(template.slice(copied));
  return text.finish();
}
