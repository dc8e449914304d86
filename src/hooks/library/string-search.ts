import { Fault } from "../runtime/errors.js";
import type { Machine } from "../runtime/machine.js";
import { FUNCTION_BYTES, type Meter, TABLE_BYTES } from "../runtime/meter.js";
import { toText } from "../runtime/numbers.js";
import { LuaTable } from "../runtime/table.js";
import { firstOf, isTruthy, LuaFunction, type Results, typeName, type Value } from "../runtime/values.js";
import type { Arguments, Library } from "./arguments.js";
import { Matcher, NO_MATCH } from "./matcher.js";
import { TextBuilder } from "./text-builder.js";

const SPECIAL_CHARACTERS = /[$%(*+\-.?[^]/;
const SETUP_STEPS = 4;

type Replacer = (matcher: Matcher, start: number, end: number) => Value;

/** The offset of a Lua position, which counts from 1, or from the end if negative. */
export function startOffset(position: number, length: number): number {
  if (position > 0) return position - 1;
  return position === 0 ? 0 : Math.max(length + position, 0);
}

/** `indexOf` can take the product of the two lengths, and nothing could stop it half way. */
function findPlain(subject: string, needle: string, start: number, meter: Meter): number {
  if (needle === "") return start;
  for (let at = start; at + needle.length <= subject.length; at++) {
    const candidate = subject.indexOf(needle[0], at);
    meter.scan((candidate < 0 ? subject.length : candidate) - at);
    if (candidate < 0) break;
    meter.spend(1);
    meter.scan(needle.length);
    if (subject.slice(candidate, candidate + needle.length) === needle) return candidate;
    at = candidate;
  }
  return NO_MATCH;
}

function search(args: Arguments, wantsPositions: boolean, meter: Meter): Results {
  const subject = args.string(1);
  const pattern = args.string(2);
  const first = startOffset(args.integer(3, 1), subject.length);
  if (first > subject.length) return undefined;
  meter.spend(SETUP_STEPS + pattern.length / 16);
  if (wantsPositions && (isTruthy(args.at(4)) || !SPECIAL_CHARACTERS.test(pattern))) {
    const start = findPlain(subject, pattern, first, meter);
    return start === NO_MATCH ? undefined : [start + 1, start + pattern.length];
  }
  const matcher = new Matcher(subject, pattern, meter);
  const isAnchored = pattern.startsWith("^");
  for (let start = first; start <= (isAnchored ? first : subject.length); start++) {
    const end = matcher.matchAt(start, isAnchored ? 1 : 0);
    if (end === NO_MATCH) continue;
    return wantsPositions
      ? [start + 1, end, ...matcher.captures(start, end, 0)]
      : matcher.captures(start, end, 1);
  }
  return undefined;
}

function matchIterator(subject: string, pattern: string, first: number, meter: Meter): LuaFunction {
  meter.allocate(FUNCTION_BYTES + TABLE_BYTES);
  let start = first;
  let lastEnd = NO_MATCH;
  const next = (): Results => {
    meter.spend(SETUP_STEPS);
    const matcher = new Matcher(subject, pattern, meter);
    for (; start <= subject.length; start++) {
      const end = matcher.matchAt(start, 0);
      if (end === NO_MATCH || end === lastEnd) continue;
      const captures = matcher.captures(start, end, 1);
      start = end;
      lastEnd = end;
      return captures;
    }
    return [];
  };
  return new LuaFunction(next, [subject, pattern]);
}

function templateReplacer(template: string, subject: string, meter: Meter): Replacer {
  meter.scan(template.length);
  if (!template.includes("%")) return () => template;
  return (matcher, start, end) => {
    meter.scan(template.length);
    const text = new TextBuilder(meter);
    let copied = 0;
    for (let at = template.indexOf("%"); at >= 0; at = template.indexOf("%", copied)) {
      text.add(template.slice(copied, at));
      const escaped = template.charAt(at + 1);
      if (escaped === "%") text.add("%");
      else if (escaped === "0") text.add(subject.slice(start, end));
      else if (escaped >= "1" && escaped <= "9")
        text.add(String(matcher.capture(Number(escaped) - 1, start, end)));
      else throw new Fault("invalid use of '%' in replacement string");
      copied = at + 2;
    }
    text.add(template.slice(copied));
    return text.finish();
  };
}

function chooseReplacer(args: Arguments, subject: string, machine: Machine): Replacer {
  const replacement = args.at(3);
  if (replacement instanceof LuaFunction) {
    return (matcher, start, end) => firstOf(machine.call(replacement, matcher.captures(start, end, 1)));
  }
  if (replacement instanceof LuaTable) {
    return (matcher, start, end) => machine.index(replacement, matcher.capture(0, start, end));
  }
  const template = toText(replacement, machine.meter) ?? args.refuse(3, "string/function/table");
  return templateReplacer(template, subject, machine.meter);
}

function substitute(args: Arguments, machine: Machine): Results {
  const { meter } = machine;
  const subject = args.string(1);
  const pattern = args.string(2);
  const replace = chooseReplacer(args, subject, machine);
  const maxCount = args.integer(4, subject.length + 1);
  meter.spend(SETUP_STEPS);
  const matcher = new Matcher(subject, pattern, meter);
  const isAnchored = pattern.startsWith("^");
  const text = new TextBuilder(meter);
  let count = 0;
  let copied = 0;
  let lastEnd = NO_MATCH;
  for (let start = 0; count < maxCount && start <= subject.length; ) {
    const end = matcher.matchAt(start, isAnchored ? 1 : 0);
    if (end === NO_MATCH || end === lastEnd) {
      start++;
    } else {
      count++;
      const value = replace(matcher, start, end);
      if (isTruthy(value)) {
        const piece = toText(value, meter);
        if (piece === undefined) throw new Fault(`invalid replacement value (a ${typeName(value)})`);
        text.add(subject.slice(copied, start));
        text.add(piece);
        copied = end;
      }
      start = end;
      lastEnd = end;
    }
    if (isAnchored) break;
  }
  text.add(subject.slice(copied));
  return [text.finish(), count];
}

export function stringSearchLibrary(machine: Machine): Library {
  const { meter } = machine;
  return {
    find: (args) => search(args, true, meter),
    match: (args) => search(args, false, meter),
    gmatch(args: Arguments): Results {
      const subject = args.string(1);
      return matchIterator(subject, args.string(2), startOffset(args.integer(3, 1), subject.length), meter);
    },
    gsub: (args) => substitute(args, machine),
  };
}
