/**
 * Function bodies for the differential test. They stay clear of the one accepted difference: no integer
 * passes 2^53 or is divided by zero, and no float that could be whole is turned into text.
 */
import fc from "fast-check";

const pick = (...choices) => fc.constantFrom(...choices);
const whole = (min, max) => fc.integer({ min, max });
const quoted = (text) =>
  `"${[...Buffer.from(text)].map((byte) => (byte < 32 || byte > 126 ? `\\x${byte.toString(16).padStart(2, "0")}` : String.fromCharCode(byte))).join("")}"`;
const joined = (piece, maxLength, separator = "") =>
  fc.array(piece, { maxLength, size: "max" }).map((pieces) => pieces.join(separator));

/** A template literal whose placeholders are arbitraries. */
const lua = (texts, ...parts) => fc.tuple(...parts).map((values) => String.raw({ raw: texts }, ...values));

function expressions(depth) {
  const leaves = {
    integer: whole(-20, 20).map((value) => `(${value})`),
    number: pick("0.5", "-2.25", "1e3", "3.0", "0x0.1p4", "7"),
    text: pick('""', '"a"', '"B"', '"10"', '" 0x2 "', '"é"'),
    any: pick("nil", "true", "false", "{}", "0", '"x"'),
  };
  if (depth === 0) return leaves;
  const { integer, number, text, any } = expressions(depth - 1);
  const anything = fc.oneof(integer, text, any);
  return {
    integer: fc.oneof(
      leaves.integer,
      lua`note(${integer})`,
      lua`(${integer} ${pick("+", "-", "*", "&", "|", "~")} ${integer})`,
      lua`(${integer} ${pick("//", "%")} ${pick(3, -4, 7)})`,
      lua`(${pick("- ", "~")}${integer})`,
      lua`((${integer} ${pick("<<", ">>")} ${whole(-70, 70).filter((by) => Math.abs(by) > 63 || by === 0)}) + (#${text} << ${whole(-2, 3)}))`,
    ),
    number: fc.oneof(
      leaves.number,
      integer,
      lua`(${number} ${pick("+", "-", "*")} ${number})`,
      lua`(${number} ${pick("/", "//", "%")} ${pick(0.5, -1.5, "4.0", "math.huge")})`,
      lua`(${number} ^ ${pick(0, 2, 3)})`,
    ),
    text: fc.oneof(leaves.text, lua`(${text} .. ${integer} .. ${text})`, lua`note(${text})`),
    any: fc.oneof(
      leaves.any,
      lua`(${anything} ${pick("and", "or", "==", "~=")} ${anything})`,
      lua`(${anything} and ${anything} or not ${anything})`,
      lua`(${number} ${pick("<", "<=", ">", ">=", "==")} ${number})`,
      lua`(${text} ${pick("<", "<=", ">", ">=")} ${text})`,
      lua`(${anything} ${pick("+", "..", "<", "&")} ${anything})`,
    ),
  };
}

const operand = pick("1", "2", "3", "- 2", "~1", "#'ab'");
const unbracketed = lua`${operand} ${joined(lua`${pick("+", "-", "*", "&", "|", "~", "==", "<", "and", "or")} ${operand}`, 5, " ")}`;
export const expressionBody = lua`return ${fc.oneof(unbracketed, ...Object.values(expressions(3)))}`;

const subject = joined(pick(..."aaabb1 .(-)]A\0é"), 10).map(quoted);
const single = pick(
  ..."aab1 .",
  "%a",
  "%d",
  "%s",
  "%W",
  "%p",
  "%u",
  "%l",
  "%c",
  "%x",
  "%G",
  "%.",
  "[ab]",
  "[^a]",
  "[a-c1]",
  "[%d-]",
  "[]a]",
  "[^%s%]]",
);
const repeated = lua`${single}${pick("", "", "*", "+", "-", "?")}`;
const item = fc.oneof(
  { weight: 8, arbitrary: repeated },
  { weight: 3, arbitrary: lua`(${joined(repeated, 2)})` },
  { weight: 1, arbitrary: pick("%b()", "%baa", "%f[%w]", "%f[^a]", "(.)%1", "((a)b?)") },
  { weight: 1, arbitrary: pick(..."()[]%^$*-", "%1", "%b", "%f") },
);
const pattern = lua`${pick("", "", "^")}${joined(item, 4)}${pick("", "", "", "$")}`.map(quoted);
const position = fc.oneof(pick("nil"), whole(-12, 12));
const replacement = pick(
  '"-"',
  '"<%0>"',
  '"%1%%"',
  '"%2"',
  '"%"',
  "7",
  "{ a = 'A', b = false, [1] = 2 }",
  "note",
  "function() end",
);

export const patternBody = fc.oneof(
  lua`return string.find(${subject}, ${pattern}, ${position}, ${pick("nil", "nil", "true")})`,
  lua`return string.match(${subject}, ${pattern}, ${position})`,
  lua`return all(string.gmatch(${subject}, ${pattern}, ${position}))`,
  lua`return string.gsub(${subject}, ${pattern}, ${replacement}, ${pick("nil", "nil", 0, 2)})`,
);

const float = fc.oneof(
  fc
    .double({ noNaN: true, noDefaultInfinity: true })
    .filter((value) => value !== 0)
    .map((value) => value.toExponential()),
  whole(-4000, 4000).map((eighths) => eighths / 8),
  pick("0", "math.huge", "-math.huge", "0.1", "99.95", "1e-5", "123456789.125"),
);
const modifiers = lua`${joined(pick(..."-+ #0"), 1)}${pick("", "", "-", "0")}${pick("", 1, 8, 20)}${pick("", "", ".", ".0", ".1", ".3", ".17")}`;

export const formatBody = fc.oneof(
  lua`return ("%${modifiers}${pick(..."eEfgGaA")}"):format(${float})`,
  lua`return ("%${modifiers}${pick(..."diuoxXc")}"):format(${fc.oneof(whole(-300, 300), fc.maxSafeInteger(), pick(0, 1.5, '"12"'))})`,
  lua`return ("%${pick("", "5", "-5", ".2", "05")}${pick(..."sq")}"):format(${fc.oneof(joined(pick(..."a1é\n\r"), 6).map(quoted), pick("nil", "true", 12, 0.1))})`,
  lua`return (tostring(${float.filter((value) => !Number.isInteger(Number(value)) || Math.abs(Number(value)) > 1e19)}):gsub("%.0$", ""))`,
);

const numeral = joined(pick(..."00119aefxXp.-+ "), 5).map(quoted);
const list = lua`local t = { ${joined(whole(1, 9), 5, ", ")} }`;
const place = whole(-1, 6);

export const libraryBody = fc.oneof(
  lua`return tonumber(${numeral}, ${pick("nil", "nil", 2, 16, 36)})`,
  lua`return string.${pick("sub", "byte")}(${subject}, ${position}, ${position})`,
  lua`return string.${pick("upper", "lower", "reverse", "len")}(${subject}), string.rep(${subject}, ${whole(-1, 3)}, ${subject})`,
  lua`return select(${whole(-4, 4)}, "a", nil, "c")`,
  lua`return math.${pick("floor", "ceil", "abs", "sqrt", "modf", "tointeger", "log", "deg", "rad", "atan")}(${whole(-40, 40)} / 4)`,
  lua`return math.${pick("fmod", "max", "min", "atan")}(${whole(-40, 40)} / 4, ${pick(-3, 0.5, 2)})`,
  lua`${list} return table.${pick("remove(t", "unpack(t", "concat(t, '-'", "concat(t, '', 2", "unpack(t, 2")}, ${place}), table.unpack(t, 0, 7)`,
  lua`${list} table.${fc.oneof(lua`insert(t, ${place}, 0)`, lua`move(t, ${place}, ${place}, ${place})`, pick("sort(t)", "sort(t, function(a, b) return a > b end)"))} return table.unpack(t, 0, 7)`,
);

/** `labels` are the visible ones. Every jump burns fuel, so that each program ends. */
function block(depth, labels, isInLoop) {
  const own = [`first${depth}`, `middle${depth}`, `last${depth}`];
  const visible = [...labels, ...own];
  const jumps = [...visible.map((label) => `goto ${label}`), ...(isInLoop ? ["break", "break"] : [])];
  const statements = [lua`note(${whole(0, 99)})`, lua`if burn() then ${pick(...jumps)} end`];
  if (depth > 0) {
    const plain = block(depth - 1, visible, isInLoop);
    const looped = block(depth - 1, visible, true);
    statements.push(
      lua`if burn() then ${plain} else note("else") end`,
      lua`${pick("for i = 1, 2 do note(i)", "for _, v in ipairs({ 7, 8 }) do note(v)", "while burn() do")} ${looped} end`,
      lua`repeat ${looped} until not burn()`,
    );
  }
  const some = joined(fc.oneof(...statements), 2, " ");
  return lua`::${pick(own[0])}:: ${some} ::${pick(own[1])}:: ${some} ::${pick(own[2])}::`;
}

export const controlFlowBody = lua`local fuel = ${whole(5, 60)} local function burn() fuel = fuel - 1 return fuel > 0 and fuel % 3 ~= 0 end ${block(3, [], false)}`;

const change = lua`for i = ${whole(1, 90)}, ${whole(1, 90)}, ${pick(1, 1, -1, 2)} do t[${pick("i", "i", "i", "i - 40", "'k' .. i", "i / 2")}] = ${pick("i", "nil")} end`;

/** Where there are holes Lua may pick any border, so only check that `#` is one. */
export const tableHistoryBody = lua`local t = {} for i = 1, ${whole(0, 60)} do t[i] = i end ${joined(change, 14, " ")}
  local found = {}
  for k, v in pairs(t) do found[#found + 1] = (tonumber(k) and k * 2 // 1 | 0 or k) .. "=" .. v .. "=" .. t[k] end
  table.sort(found)
  return table.concat(found, " "), (#t == 0 or t[#t] ~= nil) and t[#t + 1] == nil`;
