import fc from "fast-check";
import { expect, test } from "vitest";
import { ADMIN_OPS } from "../../../src/wire/admin.js";
import { type Dialect, decodeCommand } from "../../../src/wire/dialect.js";
import { Refusal } from "../../../src/wire/errors.js";
import { fibp10 } from "../../../src/wire/fibp10.js";
import { fibp11, readDelivery, readError, writeEnqueueItem } from "../../../src/wire/fibp11.js";
import { Reader } from "../../../src/wire/reader.js";
import { findHeader, headerBytes, headersAreUtf8, headersOf, payloadOf } from "../../../src/wire/record.js";
import { Writer } from "../../../src/wire/writer.js";
import { cat, fields, list, proto, record, str, u32, u64 } from "../../support/raw-bytes.js";
import { OP } from "../../support/raw-client.js";

const text = fc.oneof(
  fc.constantFrom("", "q", "r", "__proto__", "\ufeffq"),
  fc.string({ unit: "binary" }),
  fc.string({ minLength: 45, maxLength: 52 }),
);
const whole = fc.maxSafeNat();
const bytes = fc.uint8Array().map((it) => Buffer.from(it));
const headers = fc.array(fc.tuple(text, text), { maxLength: 3 });
const anyRecord = fc.tuple(bytes, headers).map(([payload, pairs]) => record(payload, pairs));
const few = <T>(item: fc.Arbitrary<T>) => fc.array(item, { maxLength: 3 });

const messages = few(
  fc.record({ queue: text, record: anyRecord, options: fc.record({ ttlMs: whole, dedupeKey: text }) }),
).map((items) => ({
  items,
  body: list(
    items.map((it) =>
      cat(str(it.queue), fields({ 5: it.options.ttlMs, 6: it.options.dedupeKey, 200: "hint" }), it.record),
    ),
  ),
}));
const leases = few(fc.record({ queue: text, id: text, token: whole, error: text })).map((items) => ({
  items: items.map((it) => ({ ...it, options: { deadLetter: true } })),
  body: list(
    items.map((it) => cat(str(it.queue), str(it.id), u64(it.token), str(it.error), fields({ 2: true }))),
  ),
}));

type Request = [dialect: Dialect, op: number, body: Buffer, command: object];
const request: fc.Arbitrary<Request> = fc.oneof(
  fc
    .tuple(text, few(anyRecord))
    .map(
      ([queue, records]): Request => [
        fibp10,
        OP.ENQUEUE,
        cat(str(queue), list(records)),
        { kind: "enqueue", items: records.map((it) => ({ queue, record: it })) },
      ],
    ),
  few(fc.record({ queue: text, id: text, error: text })).map(
    (items): Request => [
      fibp10,
      OP.NACK,
      list(items.map((it) => cat(str(it.queue), str(it.id), str(it.error)))),
      { kind: "nack", items },
    ],
  ),
  fc
    .tuple(text, fc.nat(2 ** 32 - 1), whole)
    .map(
      ([queue, credits, onceWithinMs]): Request => [
        fibp11,
        OP.CONSUME,
        cat(str(queue), u32(credits), fields({ 2: onceWithinMs })),
        { kind: "consume", queue, credits, options: { onceWithinMs } },
      ],
    ),
  messages.map(({ items, body }): Request => [fibp11, OP.ENQUEUE, body, { kind: "enqueue", items }]),
  leases.map(({ items, body }): Request => [fibp11, OP.NACK, body, { kind: "nack", items }]),
  fc
    .tuple(leases, messages)
    .map(
      ([acks, enqueues]): Request => [
        fibp11,
        OP.TRANSACTION,
        cat(acks.body, enqueues.body, fields()),
        { kind: "transaction", acks: acks.items, enqueues: enqueues.items },
      ],
    ),
);

/** Anything thrown but a Refusal fails the test. */
function decode(dialect: Dialect, op: number, body: Buffer) {
  try {
    return decodeCommand(dialect, { flags: 0, op, correlation: 1, body });
  } catch (error) {
    if (error instanceof Refusal) return error.code;
    throw error;
  }
}

function written(write: (writer: Writer) => void): Buffer {
  const writer = new Writer();
  write(writer);
  return writer.take();
}

test("a request decodes to what was sent, and is refused if cut at any byte or padded", () => {
  const property = fc.property(request, ([dialect, op, body, command]) => {
    expect(decode(dialect, op, body)).toMatchObject(command);
    const spoiled = [cat(body, Buffer.of(0)), ...Array.from(body.keys(), (at) => body.subarray(0, at))];
    expect(new Set(spoiled.map((it) => decode(dialect, op, it)))).toEqual(new Set(["PROTOCOL"]));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("damaged bodies give a command or a refusal, and records that are safe to look into", () => {
  const admin = proto({ 1: "q", 2: [{ 1: "a", 2: "b", 3: 7, 54: [1, 2] }], 3: 1, 32: 2 ** 60 });
  const body = fc.oneof(
    request.map((it) => it[2]),
    fc.constant(admin),
    bytes,
  );
  const ops = [...new Set([...Object.values(OP), ...Object.values(ADMIN_OPS)])];
  const outcomes = new Set<string>();
  const property = fc.property(body, few(fc.tuple(fc.nat(), fc.nat(255))), (original, damage) => {
    const damaged = Buffer.from(original);
    for (const [at, value] of damage) damaged[at % (damaged.length || 1)] = value;
    for (const command of ops.flatMap((op) => [decode(fibp10, op, damaged), decode(fibp11, op, damaged)])) {
      outcomes.add(typeof command === "string" ? command : command.kind);
      if (typeof command === "string" || command.kind !== "enqueue") continue;
      for (const item of command.items) {
        const strings = headerBytes(item.record).map((it) => Buffer.from(it, "latin1"));
        expect(headersAreUtf8(item.record)).toBe(
          strings.every((it) => Buffer.from(it.toString()).equals(it)),
        );
        expect(1 + cat(...strings.map(str)).length + 4 + payloadOf(item.record).length).toBe(
          item.record.length,
        );
      }
    }
  });
  fc.assert(property, { seed: 2, numRuns: 1000 });
  expect([...outcomes]).toEqual(
    expect.arrayContaining(["PROTOCOL", "UNSUPPORTED", "enqueue", "transaction", "admin"]),
  );
});

test("headers read as a map would keep them, and write as they read", () => {
  const property = fc.property(headers, bytes, text, (pairs, payload, name) => {
    const map = Object.fromEntries(pairs);
    expect(Object.entries(headersOf(record(payload, pairs)))).toEqual(Object.entries(map));
    expect(findHeader(record(payload, pairs), Buffer.from(name))).toBe(new Map(pairs).get(name));
    expect(written((writer) => writeEnqueueItem(writer, name, {}, map, payload))).toEqual(
      cat(str(name), fields(), record(payload, Object.entries(map))),
    );
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});

test("a delivery reads back as it was written", () => {
  const small = fc.nat(2 ** 32 - 1);
  const details = fc.record(
    { throttleKeys: fc.array(text, { minLength: 1 }), lastError: text, priority: small, cost: small },
    { requiredKeys: [] },
  );
  const delivery = fc.record({
    id: text,
    fairnessKey: text,
    attempts: small,
    token: whole,
    weight: small,
    enqueuedAtMs: whole,
    leasedAtMs: whole,
    leaseMs: small,
    details,
    record: anyRecord,
  });
  const property = fc.property(delivery, (sent) => {
    expect(readDelivery(new Reader(written((writer) => fibp11.writeDelivery(writer, sent))))).toEqual(sent);
  });
  fc.assert(property, { seed: 4, numRuns: 300 });
});

test("an error of any length can be written", () => {
  const refusal = new Refusal("STORAGE", "€".repeat(100_000));
  expect(readError(new Reader(written((writer) => fibp11.writeError(writer, refusal))))).toMatchObject({
    code: "STORAGE",
    retryable: true,
  });
});
