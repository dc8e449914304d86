import fc from "fast-check";
import { afterEach, describe, expect, test, vi } from "vitest";
import { formatDuration, parseDuration, parseTime, wholeNumber } from "../../../src/cli/values.js";
import { MAX_DURATION_MS } from "../../../src/wire/limits.js";

describe("durations", () => {
  test.each([
    ["30000", 30_000],
    ["0", 0],
    ["250ms", 250],
    ["30s", 30_000],
    ["5m", 300_000],
    ["1.5h", 5_400_000],
    ["1h30m", 5_400_000],
    ["7d", 604_800_000],
    ["0.0001s", 1],
  ])("%s is %d ms", (text, ms) => expect(parseDuration(text)).toBe(ms));

  test.each(["", "s", "-5s", "1.5", "1e3", "5M", "5 min", "1m30", "1,5s", "3651d"])(
    "%j is refused",
    (text) => {
      expect(() => parseDuration(text)).toThrow(/^Use /);
    },
  );

  test("what is shown can be typed", () => {
    const property = fc.property(fc.integer({ min: 0, max: MAX_DURATION_MS }), (ms) => {
      expect(parseDuration(formatDuration(ms))).toBe(ms);
    });
    fc.assert(property, { seed: 1 });
  });
});

describe("times", () => {
  afterEach(() => vi.useRealTimers());

  test.each([
    ["2030-01-31T09:00:00Z", Date.UTC(2030, 0, 31, 9)],
    ["2030-01-31 09:00+02:00", Date.UTC(2030, 0, 31, 7)],
    ["2030-01-31T09:00:00.250-0130", Date.UTC(2030, 0, 31, 10, 30, 0, 250)],
    ["2030-01-31", Date.UTC(2030, 0, 31)],
    ["1900000000000", 1_900_000_000_000],
    ["7d", 604_801_000],
    ["+90s", 91_000],
  ])("%s", (text, ms) => {
    vi.useFakeTimers({ now: 1000 });
    expect(parseTime(text)).toBe(ms);
  });

  test.each([
    ["2030-01-31T09:00", "time zone"],
    ["1900000000", "milliseconds"],
    ["2030-02-30", "Use a time"],
    ["2030-13-01", "Use a time"],
    ["01/02/2030", "Use a time"],
    ["tomorrow", "Use a time"],
  ])("%s is not guessed at", (text, advice) => expect(() => parseTime(text)).toThrow(advice));
});

test.each(["", "0", "11", "-1", "1.5", "0x2", "1e1", "2x"])(
  "%j is not a whole number from 1 to 10",
  (text) => {
    expect(() => wholeNumber(1, 10)(text)).toThrow("from 1 to 10");
  },
);
