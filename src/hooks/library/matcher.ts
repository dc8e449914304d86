import { Fault } from "../runtime/errors.js";
import type { Meter } from "../runtime/meter.js";
import type { Value } from "../runtime/values.js";

export const NO_MATCH = -1;
const MAX_CAPTURES = 32;
const MAX_DEPTH = 200;
const STEPS_PER_ITEM = 0.4;
const STEPS_PER_BYTE = 0.125;
const SHORT_RUN = 2;
const ONLY_CAPTURES = /^[()]*$/;
const BACK_REFERENCE = /%\d/;

/** Stand where a capture's end would. */
const UNFINISHED = -1;
const POSITION = -2;

const [PERCENT, DOT, DASH, CARET, OPEN_SET, CLOSE_SET] = [..."%.-^[]"].map((each) => each.charCodeAt(0));

/** For each letter after `%` that names a class, which of the 256 bytes are in it. */
const CLASSES: (Uint8Array | undefined)[] = new Array(256).fill(undefined);
for (const [letter, members] of Object.entries({
  a: /[a-zA-Z]/,
  c: /[^ -~\x80-\xff]/,
  d: /\d/,
  g: /[!-~]/,
  l: /[a-z]/,
  p: /[!-/:-@[-`{-~]/,
  s: /[ \t-\r]/,
  u: /[A-Z]/,
  w: /[\da-zA-Z]/,
  x: /[\da-fA-F]/,
  z: /\0/,
})) {
  const table = Uint8Array.from({ length: 256 }, (_, byte) =>
    Number(members.test(String.fromCharCode(byte))),
  );
  CLASSES[letter.charCodeAt(0)] = table;
  CLASSES[letter.toUpperCase().charCodeAt(0)] = table.map((isMember) => 1 - isMember);
}

function matchesEscape(byte: number, escaped: number): boolean {
  const members = CLASSES[escaped];
  return members ? members[byte] === 1 : byte === escaped;
}

/** Lua's backtracking pattern matcher, paying for every byte that it looks at. Offsets start at 0. */
export class Matcher {
  private readonly captureStarts: number[] = [];
  private readonly captureEnds: number[] = [];
  private captureCount = 0;
  /** No match starts before here. */
  private hopelessUntil = 0;

  constructor(
    private readonly subject: string,
    private readonly pattern: string,
    private readonly meter: Meter,
  ) {}

  /** Where a match that starts exactly at `start` ends, or NO_MATCH. */
  matchAt(start: number, patternStart: number): number {
    if (start < this.hopelessUntil) return NO_MATCH;
    this.captureCount = 0;
    return this.match(start, patternStart, 1);
  }

  /** Of the last match. With no captures in the pattern, the first is the whole match. */
  capture(number: number, start: number, end: number): string | number {
    if (number >= this.captureCount) {
      if (number > 0) throw new Fault(`invalid capture index %${number + 1} in replacement string`);
      return this.meter.newString(this.subject.slice(start, end));
    }
    const captureEnd = this.captureEnds[number];
    if (captureEnd === UNFINISHED) throw new Fault("unfinished capture");
    if (captureEnd === POSITION) return this.captureStarts[number] + 1;
    return this.meter.newString(this.subject.slice(this.captureStarts[number], captureEnd));
  }

  captures(start: number, end: number, minCount: number): Value[] {
    const values: Value[] = [];
    for (let number = 0; number < Math.max(this.captureCount, minCount); number++) {
      values.push(this.capture(number, start, end));
    }
    return values;
  }

  private match(start: number, patternStart: number, depth: number): number {
    if (depth > MAX_DEPTH) throw new Fault("pattern too complex");
    const { subject, pattern } = this;
    let at = start;
    let item = patternStart;
    while (at !== NO_MATCH) {
      this.meter.spend(STEPS_PER_ITEM);
      if (item === pattern.length) return at;
      const head = pattern[item];
      if (head === "(") return this.openCapture(at, item + 1, depth);
      if (head === ")") return this.closeCapture(at, item + 1, depth);
      if (head === "$" && item + 1 === pattern.length) return at === subject.length ? at : NO_MATCH;
      const escaped = head === "%" ? pattern.charAt(item + 1) : "";
      if (escaped === "b") {
        at = this.matchBalanced(at, item + 2);
        item += 4;
      } else if (escaped === "f") {
        if (pattern[item + 2] !== "[") throw new Fault("missing '[' after '%f' in pattern");
        const setEnd = this.findItemEnd(item + 2);
        if (!this.isFrontier(at, item + 2, setEnd)) return NO_MATCH;
        item = setEnd;
      } else if (escaped !== "" && escaped >= "0" && escaped <= "9") {
        at = this.matchEarlierCapture(at, Number(escaped));
        item += 2;
      } else {
        const itemEnd = this.findItemEnd(item);
        const suffix = pattern.charAt(itemEnd);
        if (!this.matchesOne(at, item, itemEnd)) {
          if (suffix !== "*" && suffix !== "?" && suffix !== "-") return NO_MATCH;
          item = itemEnd + 1;
        } else if (suffix === "*" || suffix === "+") {
          return this.matchLongest(suffix === "+" ? at + 1 : at, item, itemEnd, depth);
        } else if (suffix === "-") {
          return this.matchShortest(at, item, itemEnd, depth);
        } else if (suffix === "?") {
          const end = this.match(at + 1, itemEnd + 1, depth + 1);
          if (end !== NO_MATCH) return end;
          item = itemEnd + 1;
        } else {
          at++;
          item = itemEnd;
        }
      }
    }
    return NO_MATCH;
  }

  /** The end of the single byte, class or set that starts at `item`. */
  private findItemEnd(item: number): number {
    const { pattern } = this;
    const head = pattern.charCodeAt(item);
    if (head === PERCENT) {
      if (item + 1 === pattern.length) throw new Fault("malformed pattern (ends with '%')");
      return item + 2;
    }
    if (head !== OPEN_SET) return item + 1;
    let at = pattern.charCodeAt(item + 1) === CARET ? item + 2 : item + 1;
    // The first member may itself be `]`.
    do at += pattern.charCodeAt(at) === PERCENT ? 2 : 1;
    while (at < pattern.length && pattern.charCodeAt(at) !== CLOSE_SET);
    this.meter.spend((at - item) * STEPS_PER_BYTE);
    if (at >= pattern.length) throw new Fault("malformed pattern (missing ']')");
    return at + 1;
  }

  private matchesOne(at: number, item: number, itemEnd: number): boolean {
    if (at >= this.subject.length) return false;
    this.meter.spend(STEPS_PER_BYTE);
    const byte = this.subject.charCodeAt(at);
    const head = this.pattern.charCodeAt(item);
    if (head === PERCENT) return matchesEscape(byte, this.pattern.charCodeAt(item + 1));
    if (head === OPEN_SET) return this.isInSet(byte, item, itemEnd);
    return head === DOT || head === byte;
  }

  private isInSet(byte: number, set: number, setEnd: number): boolean {
    this.meter.spend((setEnd - set) * STEPS_PER_BYTE);
    const { pattern } = this;
    const isNegated = pattern.charCodeAt(set + 1) === CARET;
    const close = setEnd - 1;
    for (let at = isNegated ? set + 2 : set + 1; at < close; at++) {
      const member = pattern.charCodeAt(at);
      if (member === PERCENT) {
        if (matchesEscape(byte, pattern.charCodeAt(++at))) return !isNegated;
      } else if (pattern.charCodeAt(at + 1) === DASH && at + 2 < close) {
        at += 2;
        if (member <= byte && byte <= pattern.charCodeAt(at)) return !isNegated;
      } else if (member === byte) {
        return !isNegated;
      }
    }
    return isNegated;
  }

  private isFrontier(at: number, set: number, setEnd: number): boolean {
    // Beyond either end of the subject counts as a zero byte.
    const before = this.subject.charCodeAt(at - 1) || 0;
    const after = this.subject.charCodeAt(at) || 0;
    return !this.isInSet(before, set, setEnd) && this.isInSet(after, set, setEnd);
  }

  private matchLongest(start: number, item: number, itemEnd: number, depth: number): number {
    let at = start;
    while (this.matchesOne(at, item, itemEnd)) at++;
    const runEnd = at;
    for (; at >= start; at--) {
      const end = this.match(at, itemEnd + 1, depth + 1);
      if (end !== NO_MATCH) return end;
    }
    return this.failRun(item, start, runEnd);
  }

  private matchShortest(start: number, item: number, itemEnd: number, depth: number): number {
    for (let at = start; ; at++) {
      const end = this.match(at, itemEnd + 1, depth + 1);
      if (end !== NO_MATCH) return end;
      if (!this.matchesOne(at, item, itemEnd)) return this.failRun(item, start, at);
    }
  }

  /**
   * If the pattern opens with this repeat, a later start within the run could only try the same ends again. Skipping
   * those keeps `(%w+)@` linear on a long header, which could otherwise open the circuit breaker for every tenant.
   */
  private failRun(item: number, start: number, runEnd: number): number {
    const { pattern } = this;
    if (runEnd - start < SHORT_RUN) return NO_MATCH;
    this.meter.spend(pattern.length * STEPS_PER_BYTE);
    if (ONLY_CAPTURES.test(pattern.slice(0, item)) && !BACK_REFERENCE.test(pattern))
      this.hopelessUntil = runEnd;
    return NO_MATCH;
  }

  private matchBalanced(start: number, delimiters: number): number {
    const { subject, pattern } = this;
    if (delimiters + 1 >= pattern.length) throw new Fault("malformed pattern (missing arguments to '%b')");
    const open = pattern.charCodeAt(delimiters);
    const close = pattern.charCodeAt(delimiters + 1);
    if (subject.charCodeAt(start) !== open) return NO_MATCH;
    let openCount = 1;
    for (let at = start + 1; at < subject.length; at++) {
      this.meter.spend(STEPS_PER_BYTE);
      const byte = subject.charCodeAt(at);
      if (byte === close) openCount--;
      else if (byte === open) openCount++;
      if (openCount === 0) return at + 1;
    }
    return NO_MATCH;
  }

  private openCapture(at: number, item: number, depth: number): number {
    if (this.captureCount === MAX_CAPTURES) throw new Fault("too many captures");
    const isPosition = this.pattern[item] === ")";
    this.captureStarts[this.captureCount] = at;
    this.captureEnds[this.captureCount++] = isPosition ? POSITION : UNFINISHED;
    const end = this.match(at, isPosition ? item + 1 : item, depth + 1);
    if (end === NO_MATCH) this.captureCount--;
    return end;
  }

  private closeCapture(at: number, item: number, depth: number): number {
    let number = this.captureCount - 1;
    while (number >= 0 && this.captureEnds[number] !== UNFINISHED) number--;
    if (number < 0) throw new Fault("invalid pattern capture");
    this.captureEnds[number] = at;
    const end = this.match(at, item, depth + 1);
    if (end === NO_MATCH) this.captureEnds[number] = UNFINISHED;
    return end;
  }

  private matchEarlierCapture(at: number, digit: number): number {
    const end = this.captureEnds[digit - 1];
    if (digit === 0 || digit > this.captureCount || end === UNFINISHED) {
      throw new Fault(`invalid capture index %${digit} in pattern`);
    }
    if (end === POSITION) return NO_MATCH;
    const text = this.subject.slice(this.captureStarts[digit - 1], end);
    this.meter.spend(1 + text.length * STEPS_PER_BYTE);
    return this.subject.startsWith(text, at) ? at + text.length : NO_MATCH;
  }
}
