/** Function bodies that would run or grow without end, by what they lean on. */

const forever = (setup, work) => `${setup} while true do ${work} end`;
const BIG = "local s = ('a'):rep(200000)";
const LIST = "local t = {} for i = 1, 5000 do t[i] = i end";
const SELF = "local t = {} setmetatable(t, { __index = t, __newindex = t, __call = t })";
const ENDLESS = "local t = setmetatable({}, { __len = function() return 1e15 end })";

export const ENDLESS_WORK = {
  while: "while true do end",
  repeat: "repeat until false",
  for: "for i = 1, math.huge do end",
  "for with an iterator": "for _ in math.abs, 1 do end",
  goto: "::top:: goto top",
  "a loop of pcalls": forever("", "pcall(function() while true do end end)"),
  "caught errors": forever("", "pcall(error)"),
  "errors caught from deep down": forever(
    "local function f(n) if n == 0 then error() end f(n - 1) end",
    "pcall(f, 150)",
  ),
  "an xpcall handler": "xpcall(error, function() while true do end end)",
  "an xpcall handler that fails": "xpcall(error, error)",
  "an error's __tostring": "error(setmetatable({}, { __tostring = function() while true do end end }))",
  "an __index cycle": `${SELF} return t.x`,
  "a __newindex cycle": `${SELF} t.x = 1`,
  "a long loop body": forever("local a, b", "a = b ".repeat(5000)),
  "a backtracking pattern": "return ('a'):rep(40):find(('a*'):rep(20) .. 'b')",
  "optional items": "return ('a'):rep(40):match(('a?'):rep(40) .. ('a'):rep(40))",
  "a quadratic pattern": `${BIG} return s:gsub('a.-b', '')`,
  "a long set": `${BIG} return s:find('[' .. ('b'):rep(100000) .. ']')`,
  "an unbalanced %b": `${BIG} return s:find('%bab')`,
  "a back reference": `${BIG} return s:find('^(a*)%1%1b')`,
  "a plain find": `${BIG} return s:find(('a'):rep(100000) .. 'b', 1, true)`,
  "a long template": `${BIG} return s:gsub('()', ('%0'):rep(50000))`,
  "comparing long strings": forever(`${BIG} local r = s:sub(2) .. 'b'`, "local _ = s == r, s < r"),
  "long keys": forever(`${BIG} local t = { [s] = 1 } local r = s:sub(2) .. 'b'`, "local _ = t[r]"),
  "changing case": forever("local s = ('é'):rep(50000)", "s:upper()"),
  "reading long numbers": forever("local s = ('1'):rep(100000) .. 'x'", "tonumber(s)"),
  "reading in a base": forever("local s = ('1'):rep(10000)", "tonumber(s, 3)"),
  "formatting huge floats": forever("", "string.format('%.99f', 1e308)"),
  "printing fractions": forever("", "tostring(1 / 3)"),
  quoting: forever("local s = ('\\0'):rep(5000)", "string.format('%q', s)"),
  "huge remainders": forever("", "local _ = 1e308 % 3e-300"),
  "bit operators": forever("local x = 1 << 50", "x = x ~ 12345"),
  "long config keys": forever(BIG, "fila.get(s)"),
  unpacking: forever(LIST, "select('#', table.unpack(t))"),
  "passing varargs": `${LIST} local function f(...) while true do local a = ... end end f(table.unpack(t))`,
  "inserting in front": forever(LIST, "table.insert(t, 1, table.remove(t, 1))"),
  sorting: forever(LIST, "table.sort(t)"),
  "joining nothing": forever("local t = {} for i = 1, 5000 do t[i] = '' end", "table.concat(t)"),
  "moving nothing": "table.move({}, 1, 1e15, 2)",
  "a lying __len": `${ENDLESS} table.insert(t, 1, 0)`,
  "skipping holes": forever(`${LIST} for i = 1, 4999 do t[i] = nil end`, "next(t)"),
  "moving the border": forever(`${LIST} for i = 1, 4999 do t[i] = nil end`, "t[5000] = nil t[5000] = 1"),
  garbage: forever("", "local _ = { {}, function() end, a = 1 }"),
};

export const ENDLESS_RECURSION = {
  calls: "local function f() return 1 + f() end f()",
  "tail calls": "local function f() return f() end f()",
  "calls under pcall": "local function f() pcall(f) end f()",
  "an __index function": "return setmetatable({}, { __index = function(t, k) return t[k] end }).x",
  "a __call cycle": `${SELF} t()`,
  "a gsub callback": "local function f(s) return s:gsub('.', f) end f('a')",
  "frames that exhaust JavaScript's stack first": `local function f() return ${"nil or (".repeat(150)}f()${")".repeat(150)} end f()`,
};

export const ENDLESS_GROWTH = {
  doubling: "local s = 'x' while true do s = s .. s end",
  "one wide concatenation": `${BIG} return ${"s .. ".repeat(200)}s`,
  rep: "return ('x'):rep(1e12)",
  "rep of a separator": "return (''):rep(1e12, 'x')",
  "rep under pcall": "pcall(string.rep, 'x', 1e9)",
  gsub: `${BIG} return s:gsub('a', s)`,
  "table.concat": `${BIG} return table.concat({ 1, 2, 3, 4, 5, 6, 7, 8 }, s)`,
  format: `${BIG} return ('%s'):rep(6):format(s, s, s, s, s, s)`,
  captures: `${BIG} local t = {} while true do t[#t + 1] = s:match('.*') end`,
  "a list of strings": "local t = {} for i = 1, 1e9 do t[i] = ('x'):rep(1000) end",
  "a chain of tables": "local t while true do t = { t } end",
  "a chain of closures": "local f while true do local g = f f = function() return g end end",
};
