import fc from "fast-check";
import { expect, test } from "vitest";
import { checkFixedLimits, type MessageContent, parseMessageLine } from "../../../src/cli/message-line.js";
import { memberSources } from "../../../src/text/json-source.js";

test("a JSON payload and header values keep their exact text", () => {
  const line =
    '{"headers":{"id":12345678901234567890,"ok":true,"__proto__":"x"}, "payload": {"n": 9007199254740993, "p":1.50} }';
  const { headers, payload } = parseMessageLine(line);
  expect(payload).toBe('{"n": 9007199254740993, "p":1.50}');
  expect(Object.entries(headers)).toEqual([
    ["id", "12345678901234567890"],
    ["ok", "true"],
    ["__proto__", "x"],
  ]);
});

test("each member's source parses to that member", () => {
  const property = fc.property(fc.dictionary(fc.string(), fc.jsonValue()), fc.nat(2), (object, indent) => {
    const text = JSON.stringify(object, null, indent);
    const members = [...memberSources(text)].map(([name, source]) => [name, JSON.parse(source)]);
    expect(members).toEqual(Object.entries(JSON.parse(text)));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("options may be camelCase, snake_case or null", () => {
  const line =
    '{"payload_base64":"/wA=","ttl_ms":5,"deliverAtMs":1900000000000,"dedupe_key":"k","cost":2,"priority":null}';
  expect(parseMessageLine(line)).toEqual({
    headers: {},
    payload: Buffer.from([0xff, 0]),
    options: { ttlMs: 5, deliverAt: 1_900_000_000_000, dedupeKey: "k", cost: 2 },
  });
});

test.each([
  ["1", "not a JSON object"],
  ["[", "a JSON array"],
  ['{"payload":"","cost":"2"}', "with no quotes"],
  ['{"headers":{}}', "there is no payload"],
  ['{"order":1}', 'unknown field "order"'],
  ['{"payload":"","header":{}}', "did you mean headers?"],
  ['{"payload":"","ttl":5}', "did you mean ttlMs?"],
  ['{"payload":"","queue":"other"}', 'unknown field "queue"'],
  ['{"payload":"","fairness_key":"a"}', "--key-header"],
  ['{"payload":"","__proto__":{}}', 'unknown field "__proto__"'],
  ['{"payload":"","ttlMs":1,"ttl_ms":2}', "ttlMs is given twice"],
  ['{"payload":"","priority":256}', "priority must be a whole number from 0 to 255"],
  ['{"payload":"","deliverAtMs":1900000000}', "deliverAtMs must be Unix milliseconds"],
  ['{"payload":"","delayMs":1,"deliverAtMs":1900000000000}', "not both"],
  ['{"payload":"","payloadBase64":""}', "not both"],
  ['{"payloadBase64":"a*bc"}', "not valid base64"],
  ['{"payload":"","headers":{"a":{}}}', 'the header "a" must be text'],
  ['{"id":"1","enqueuedAt":"","payload":"x","payloadTruncated":true}', "cut short"],
])("%s is refused", (line, reason) => expect(() => parseMessageLine(line)).toThrow(reason));

const manyHeaders = (count: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`h${n}`, ""]));

test.each<[string, number, (size: number) => Partial<MessageContent>]>([
  ["dedupe key", 255, (size) => ({ options: { dedupeKey: "é".padEnd(size - 1, "k") } })],
  ["number of headers", 255, (size) => ({ headers: manyHeaders(size) })],
  ["name of a header", 65_535, (size) => ({ headers: { ["n".repeat(size)]: "" } })],
  ['header "a"', 65_535, (size) => ({ headers: { a: "v".repeat(size) } })],
  ["message size", 16_764_928, (size) => ({ headers: { a: "b" }, payload: Buffer.alloc(size - 11) })],
])("the %s may be %i and no more", (what, limit, content) => {
  const check = (size: number) => () =>
    checkFixedLimits({ headers: {}, payload: "", options: {}, ...content(size) });
  expect(check(limit)).not.toThrow();
  expect(check(limit + 1)).toThrow(`${what} is ${limit + 1}, over the limit of ${limit}`);
});

test("a delivery time in microseconds is too far off", () => {
  const message = parseMessageLine('{"payload":"","deliverAtMs":1900000000000000}');
  expect(() => checkFixedLimits(message)).toThrow("the delay in ms");
});
