import { isAscii } from "../byte-strings.js";
import { Fault } from "../runtime/errors.js";
import type { Machine } from "../runtime/machine.js";
import { type Meter, STRING_BYTES } from "../runtime/meter.js";
import type { Results } from "../runtime/values.js";
import { type Arguments, type Library, MAX_RESULTS } from "./arguments.js";
import { format } from "./string-format.js";
import { startOffset, stringSearchLibrary } from "./string-search.js";

const BYTES_CONVERTED_PER_STEP = 8;
const BUFFER_STEPS = 8;
const CASE_BIT = 0x20;

function slice(text: string, first: number, last: number): string {
  return text.slice(startOffset(first, text.length), last < 0 ? Math.max(text.length + last + 1, 0) : last);
}

function payForConversion(text: string, meter: Meter): void {
  meter.allocate(STRING_BYTES + text.length);
  meter.spend(BUFFER_STEPS + text.length / BYTES_CONVERTED_PER_STEP);
}

/** Only ASCII letters change: JavaScript would also change the bytes of UTF-8 text, as if they were Latin-1. */
function changeCase(text: string, toUpper: boolean, meter: Meter): string {
  payForConversion(text, meter);
  if (isAscii(text)) return toUpper ? text.toUpperCase() : text.toLowerCase();
  const bytes = Buffer.from(text, "latin1");
  const firstLetter = (toUpper ? "a" : "A").charCodeAt(0);
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at] >= firstLetter && bytes[at] < firstLetter + 26) bytes[at] ^= CASE_BIT;
  }
  return bytes.toString("latin1");
}

export function stringLibrary(machine: Machine): Library {
  const { meter } = machine;
  return {
    ...stringSearchLibrary(machine),
    byte(args: Arguments): Results {
      const first = args.integer(2, 1);
      const text = slice(args.string(1), first, args.integer(3, first));
      if (text.length > MAX_RESULTS) throw new Fault("string slice too long");
      const bytes: number[] = [];
      for (let at = 0; at < text.length; at++) bytes.push(text.charCodeAt(at));
      return bytes;
    },
    char(args: Arguments): Results {
      const bytes = args.values.map((_, at) => {
        const byte = args.integer(at + 1);
        if (byte < 0 || byte > 0xff) throw args.bad(at + 1, "value out of range");
        return byte;
      });
      return meter.newString(String.fromCharCode(...bytes));
    },
    format: (args) => format(args, machine),
    len: (args) => args.string(1).length,
    lower: (args) => changeCase(args.string(1), false, meter),
    upper: (args) => changeCase(args.string(1), true, meter),
    rep(args: Arguments): Results {
      const text = args.string(1);
      const count = args.integer(2);
      const unit = text + args.string(3, "");
      if (count <= 0 || unit === "") return "";
      meter.requireRoomFor(unit.length * (count - 1) + text.length);
      meter.spend(2 + Math.log2(count));
      return meter.newString(unit.repeat(count - 1) + text);
    },
    reverse(args: Arguments): Results {
      const text = args.string(1);
      payForConversion(text, meter);
      return Buffer.from(text, "latin1").reverse().toString("latin1");
    },
    sub: (args) => meter.newString(slice(args.string(1), args.integer(2), args.integer(3, -1))),
  };
}
