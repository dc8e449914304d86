import fc from "fast-check";
import { expect, test } from "vitest";
import { Refusal } from "../../../src/wire/errors.js";
import { type Frame, FrameDecoder } from "../../../src/wire/frame.js";
import { cat, frame, u32 } from "../../support/raw-bytes.js";

const anyFrame = fc.record({
  flags: fc.nat(255),
  op: fc.nat(255),
  correlation: fc.nat(2 ** 32 - 1),
  body: fc.uint8Array({ maxLength: 30, size: "max" }).map((bytes) => Buffer.from(bytes)),
});
const encode = (frames: Frame[]) =>
  cat(...frames.map((it) => frame(it.op, it.correlation, it.body, it.flags)));

/** Reads only after some chunks, as a connection that is holding back does. */
function decode(bytes: Buffer, cuts: number[], readEvery = 1): (Frame | string)[] {
  const decoder = new FrameDecoder(1000);
  const frames: (Frame | string)[] = [];
  try {
    [...cuts, bytes.length].forEach((end, i) => {
      decoder.push(Buffer.from(bytes.subarray(cuts[i - 1] ?? 0, end)));
      if (i % readEvery !== 0 && i < cuts.length) return;
      for (let next = decoder.next(); next; next = decoder.next()) frames.push(next);
    });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    frames.push(error.code);
  }
  return frames;
}

test("frames split at every byte come out whole, and stay so", () => {
  const property = fc.property(fc.array(anyFrame, { maxLength: 4 }), (frames) => {
    const bytes = encode(frames);
    const everywhere = [...bytes.keys()];
    for (const at of everywhere) expect(decode(bytes, [at])).toEqual(frames);
    for (const readEvery of [1, 7, 50]) expect(decode(bytes, everywhere, readEvery)).toEqual(frames);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test("a damaged stream reads the same however it is cut", () => {
  const property = fc.property(
    fc.array(anyFrame, { minLength: 1 }),
    fc.array(fc.tuple(fc.nat(), fc.nat(255))),
    fc.array(fc.nat()),
    fc.integer({ min: 1, max: 4 }),
    (frames, damage, places, readEvery) => {
      const bytes = encode(frames);
      for (const [at, value] of damage) bytes[at % bytes.length] = value;
      const cuts = places.map((at) => at % bytes.length).sort((a, b) => a - b);
      expect(decode(bytes, cuts, readEvery)).toEqual(decode(bytes, []));
    },
  );
  fc.assert(property, { seed: 2, numRuns: 1000 });
});

test("a length is judged before its body arrives", () => {
  expect([5, 6, 1000, 1001, 2 ** 32 - 1].map((length) => decode(u32(length), [])[0])).toEqual([
    "PROTOCOL",
    undefined,
    undefined,
    "LIMIT_EXCEEDED",
    "LIMIT_EXCEEDED",
  ]);
});
