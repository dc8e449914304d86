import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Outbox } from "../../../clients/typescript/src/outbox.js";
import type { RequestKind } from "../../../clients/typescript/src/request.js";
import { FrameDecoder, Op } from "../../../src/wire/frame.js";
import { Reader } from "../../../src/wire/reader.js";

const call = { resolve() {}, reject() {} };

function kind(op: number): RequestKind<string, void> {
  return { op, replay: "never", batched: true, write: (writer, text) => writer.str(text), read() {} };
}
const KINDS = [kind(Op.ENQUEUE), kind(Op.ACK)];

function outboxWith(inUse = (_correlation: number) => false) {
  return new Outbox(() => {}, inUse);
}

/** Throws on a frame over the outbox's limit. */
function framesOf(outbox: Outbox) {
  outbox.sealAll();
  const decoder = new FrameDecoder(outbox.maxFrameBytes);
  return outbox.waiting.map(({ bytes }) => {
    decoder.push(bytes);
    const frame = decoder.next();
    if (!frame) throw new Error("a request is not a whole frame");
    return frame;
  });
}

test("any mix of items keeps its order and the frame limit, and only an oversized item is refused", () => {
  const items = fc.array(fc.tuple(fc.nat(1), fc.nat(110)), { maxLength: 40 });
  const property = fc.property(items, (mix) => {
    const outbox = outboxWith();
    outbox.maxFrameBytes = 100;
    const accepted: [number, string][] = [];
    for (const [index, [which, size]] of mix.entries()) {
      const text = String.fromCharCode(65 + index).repeat(size);
      const add = () => outbox.add(KINDS[which], text, call);
      // The frame's head, the list's count and the string's length take 10 bytes.
      if (size > 90) expect(add).toThrow(/max_frame_size/);
      else {
        add();
        accepted.push([KINDS[which].op, text]);
      }
    }
    const sent = framesOf(outbox).flatMap(({ op, body }) => new Reader(body).list((r) => [op, r.str()]));
    expect(sent).toEqual(accepted);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("one turn's calls are handed over once, with each stream's credits in one FLOW behind them", async () => {
  let sends = 0;
  const outbox = new Outbox(
    () => sends++,
    () => false,
  );
  for (let i = 0; i < 3; i++) {
    outbox.add(KINDS[1], "id", call);
    outbox.grant(7, 1);
    await null;
  }
  outbox.grant(8, 1);
  outbox.withdrawCredits(8);
  await nextTurn();
  expect(sends).toBe(1);
  const [acks, flow, ...rest] = framesOf(outbox);
  expect([acks.op, acks.body.readUInt16BE()]).toEqual([Op.ACK, 3]);
  expect([flow.op, flow.correlation, flow.body.readUInt32BE()]).toEqual([Op.FLOW, 7, 3]);
  expect(rest).toEqual([]);
});

test("more items than a list can count are spread over frames", () => {
  const outbox = outboxWith();
  for (let i = 0; i < 70_000; i++) outbox.add(KINDS[0], "", call);
  expect(framesOf(outbox).reduce((sum, { body }) => sum + body.readUInt16BE(), 0)).toBe(70_000);
});

test("a correlation id that is in use is skipped", () => {
  const outbox = outboxWith((correlation) => correlation === 2);
  expect([0, 1, 0].map((which) => outbox.add(KINDS[which], "", call))).toEqual([1, 3, 4]);
});
