import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { decodeText, LineDecoder } from "../../../src/text/decoder.js";

// U+0A0D and U+0D0A hold the bytes of a line ending in UTF-16.
const TEXT = 'a = "é 漢 🙂 \u0a0d\u0d0a\u0100"\n\nb = 2\n';

const ENCODINGS: Record<string, (text: string) => Buffer> = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-16LE": (text) => Buffer.from(text, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(text, "utf16le").swap16(),
};

const FILES = Object.entries(ENCODINGS).flatMap(([encoding, encode]) =>
  ["", "\ufeff"].flatMap((mark) =>
    ["\n", "\r\n", "\r"].map((ending) => ({
      name: `${encoding}${mark && " with a BOM"} and ${JSON.stringify(ending)}`,
      bytes: encode(mark + TEXT.replaceAll("\n", ending)),
    })),
  ),
);

describe("text files", () => {
  test.each(FILES)("$name reads as the clean file, however it is cut into chunks", ({ bytes }) => {
    expect(decodeText(bytes)).toBe(TEXT);
    const expected = TEXT.split("\n").map((text, index) => ({ number: index + 1, text }));
    const property = fc.property(fc.integer({ min: 1, max: 9 }), (size) => {
      const decoder = new LineDecoder();
      const lines = [];
      for (let at = 0; at < bytes.length; at += size)
        lines.push(...decoder.push(bytes.subarray(at, at + size)));
      expect([...lines, ...decoder.end()]).toEqual(expected);
    });
    fc.assert(property, { seed: 1, numRuns: 30 });
  });

  test("files of no bytes and of one", () => {
    expect(["", "x", "\n"].map((text) => decodeText(Buffer.from(text)))).toEqual(["", "x", "\n"]);
  });

  test("files joined with cat lose each BOM", () => {
    expect(decodeText(Buffer.from("\ufeffa\n\ufeffb"))).toBe("a\nb");
  });

  test.each([
    ["Latin-1", Buffer.from("a\nb\ncafé\n", "latin1"), "line 3: not valid UTF-8"],
    ["UTF-16 cut short", Buffer.from("a\nb", "utf16le").subarray(0, 5), "line 2: not valid UTF-16LE"],
    ["half a surrogate pair", Buffer.from("a\n\ud83d\n", "utf16le"), "line 2: not valid UTF-16LE"],
    ["UTF-32", Buffer.from("fffe000061000000", "hex"), "line 1: not UTF-8 or UTF-16 text"],
  ])("%s is an error that names the line", (_, bytes, message) => {
    expect(() => decodeText(bytes)).toThrow(message);
  });

  test("a line is refused as soon as it passes the limit", () => {
    const decoder = new LineDecoder(4);
    expect([...decoder.push(Buffer.from("1234\n123"))]).toEqual([{ number: 1, text: "1234" }]);
    expect(() => [...decoder.push(Buffer.from("45"))]).toThrow("line 2: longer than 4 bytes");
  });
});
