import { expect, test } from "vitest";
import { messageOf } from "../../../src/cli/errors.js";
import { table } from "../../../src/cli/output.js";
import { shellWord } from "../../../src/cli/shell-word.js";
import { printable } from "../../../src/text/printable.js";

const HOSTILE = "a\x1b[2J\x07\n\r\x7f\x9b\u202e\u2066\u200f\u2028b";

test("control characters and bidi overrides are escaped, and other text is left alone", () => {
  expect(printable(HOSTILE)).toBe("a\\u001b[2J\\u0007\\n\\r\\u007f\\u009b\\u202e\\u2066\\u200f\\u2028b");
  expect(printable("é 漢 שלום 👩‍💻")).toBe("é 漢 שלום 👩‍💻");
});

test("escaped JSON still holds the same value", () => {
  expect(JSON.parse(printable(JSON.stringify({ [HOSTILE]: HOSTILE })))).toEqual({ [HOSTILE]: HOSTILE });
});

test("a table lines up wide and escaped text, and leaves out an empty column", () => {
  const rows = [
    { key: "漢字", count: 5 },
    { key: "a\nbcd", count: 1_234_567 },
  ];
  expect(table(rows, { KEY: (row) => row.key, STATE: () => "", COUNT: (row) => row.count })).toEqual([
    "KEY       COUNT",
    "漢字          5",
    "a\\nbcd  1234567",
  ]);
});

test("a suggested word is quoted only when a shell needs it", () => {
  expect(["orders.dlq", "it's *"].map(shellWord)).toEqual(["orders.dlq", "'it'\\''s *'"]);
});

test.each([
  ["this API key lacks produce:superadmin", "acl set"],
  ["this API key lacks an admin permission", "acl set"],
  ["this API key cannot grant consume:a, which it does not have itself", "acl set"],
  ["this needs a superadmin key", "--superadmin"],
  ["this API key cannot grant superadmin, which it does not have itself", "--superadmin"],
  ["this API key cannot grant a life beyond 2030-01-01T00:00:00.000Z", "--expires-at"],
  ["this API key cannot revoke a key with a life beyond 2030-01-01T00:00:00.000Z", "lasts longer"],
])("the advice fits the refusal: %s", (why, advice) => {
  const text = messageOf(
    Object.assign(new Error(`permission denied: ${why}`), { code: "PERMISSION_DENIED" }),
  );
  expect(text).toContain(advice);
  expect(text.includes("acl set")).toBe(advice === "acl set");
});
