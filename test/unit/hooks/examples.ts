/** What a function body gives in Lua 5.4, by topic: [title, body, its results joined by spaces]. */

const lua = String.raw;
// Spelled in two parts so that neither JavaScript nor the linter takes it for a placeholder.
const PLACEHOLDER = ["$", "{process.pid}"].join("");

export const EXAMPLES = {
  operators: [
    [
      "and guards a field of nil",
      "local absent return absent and absent.field, false and error()",
      "nil false",
    ],
    ["or leaves its right side alone", "return 'set' or error('evaluated'), nil or false", "set false"],
    ["only nil and false are false", "return 0 and 'y', '' and 'y', not 0, 0/0 and 'y'", "y y false y"],
    ["and and or give one value", "local function f() return 1, 2 end return nil or f()", "1"],
    ["division rounds down", "return -9 % 4, 9 % -4, -9 // 4, 5.5 % 2, 7 / 2", "3 -3 -3 1.5 3.5"],
    [
      "bit operators are 64 bits wide",
      "return 0xABCDEF1234 & 0xFF00000000, 3 << 45, -1 >> 20",
      "734439407616 105553116266496 17592186044415",
    ],
    ["shifts run out and reverse", "return 1 << 64, 8 << -2, ~5, 6 ~ 3, 0xFFFFFFFFFFFFFFFF", "0 2 -6 5 -1"],
    ["strings turn into numbers", "return '10' + 5, ' 0x10 ' * 2, -'2', 1 .. 2", "15 32 -2 12"],
    ["comparison does not convert", "return (pcall(function() return 3 > '2' end)), 1 == '1'", "false false"],
    ["nil does not concatenate", "return (pcall(function(x) return 'key:' .. x end))", "false"],
    ["NaN is unordered", "local n = 0/0 return n > 1, n >= 1, n < 1, n == n", "false false false false"],
    [
      "numbers print with 14 digits",
      "return 0.1 + 0.2, 1/3, 1e100, 1e-7, -1/0",
      "0.3 0.33333333333333 1e+100 1e-07 -inf",
    ],
  ],
  strings: [
    ["JavaScript placeholders are text", `return '\`${PLACEHOLDER}\`'`, `\`${PLACEHOLDER}\``],
    ["escaped placeholders are text", lua`return "\x24\123process.pid\u{7D}"`, PLACEHOLDER],
    ["literals are UTF-8 bytes", "return 'naïve 日本', #'日本', ('ü'):byte(1, -1)", "naïve 日本 6 195 188"],
    ["case changes leave other bytes", "return ('éa日Z'):upper(), ('ÉA'):lower()", "éA日Z Éa"],
    ["keywords can be strings", "local function f() return 'end' end return f(), '='", "end ="],
    ["escapes", lua`return ("\a\0651\\\'\z   x"):byte(1, -1)`, "7 65 49 92 39 120"],
    ["a surrogate escape", lua`return ("\u{D800}"):byte(1, -1)`, "237 160 128"],
    ["long brackets", "return [==[\r\na]]\r\n\\n]==]", "a]]\n\\n"],
    [
      "sub and rep",
      "return ('hello'):sub(-3, -2), ('hello'):sub(4, 99), ('ab'):rep(3, '-'), #('x'):rep(-1)",
      "ll lo ab-ab-ab 0",
    ],
    ["reverse, char and len", "return ('abc'):reverse(), string.char(72, 105), string.len(123)", "cba Hi 3"],
    [
      "format",
      "return ('%04d|%-3s|%.1f|%x|%5.2s|%%'):format(42, 'a', 0.25, 255, 'xyz')",
      "0042|a  |0.2|ff|   xy|%",
    ],
    ["format quotes", lua`return ('%q'):format('a"\0001\r')`, lua`"a\"\0001\13"`],
    [
      "tonumber refuses junk",
      "return tonumber(nil), tonumber('7up'), tonumber(''), tonumber('inf'), tonumber('1e')",
      "nil nil nil nil nil",
    ],
    [
      "tonumber reads any base",
      "return tonumber('zz', 36), tonumber(' -11 ', 2), tonumber('8', 8), tonumber('0x.8')",
      "1295 -3 nil 0.5",
    ],
  ],
  patterns: [
    ["a plain find ignores specials", "return ('1+1=2'):find('+', 1, true)", "2 2"],
    [
      "regular expression syntax is literal",
      "return ('x{2}|y'):match('x{2}|y'), ('y'):match('x|y')",
      "x{2}|y nil",
    ],
    ["upper-case classes are complements", "return ('12dog34'):match('%D+'), ('a b'):match('%S+')", "dog a"],
    ["a dash takes the shortest match", "return ('<a><b>'):match('<(.-)>')", "a"],
    ["find gives positions", "return ('got 503 back'):find('5%d%d')", "5 7"],
    [
      "gmatch walks every match",
      "local s = '' for k, v in ('a=1;b=2'):gmatch('([^=;]+)=([^;]+)') do s = s .. v .. k end return s",
      "1a2b",
    ],
    [
      "gsub hands captures to a function",
      "return ('<b> <i>'):gsub('<(%a)>', function(tag) return tag:rep(2) end)",
      "bb ii 2",
    ],
    ["gsub keeps what a table lacks", "return ('$a $b'):gsub('%$(%a)', { a = 1 })", "1 $b 2"],
    [
      "gsub expands a template",
      "return ('ab'):gsub('(a)(b)', '%2%1%0%%'), ('abc'):gsub('', '-')",
      "baab% -a-b-c- 4",
    ],
    [
      "balance, frontier, position, repeat",
      "return ('f(a(b)) xx'):match('(%b())() %f[%a](.)%3')",
      "(a(b)) 8 x",
    ],
  ],
  statements: [
    [
      "until sees the body's locals",
      "local n = 0 repeat n = n + 2 local done = n > 5 until done return n",
      "6",
    ],
    [
      "while follows Lua's truth",
      "local v, n = 0, 0 while v do n = n + 1 v = n < 3 and '' end return n",
      "3",
    ],
    [
      "each turn has its own variable",
      "local f = {} for i = 1, 2 do f[i] = function() i = i + 10 return i end end return f[1](), f[2](), f[1]()",
      "11 12 21",
    ],
    [
      "closures share an upvalue",
      "local n = 0 local function add() return function() n = n + 1 end end add()() add()() return n",
      "2",
    ],
    ["a local starts after its statement", "local x = 1 local x = x + 1 do local x = 9 end return x", "2"],
    ["a for loop ignores its variable", "local n = 0 for i = 6, 1, -2 do i = 0 n = n + 1 end return n", "3"],
    [
      "assignment evaluates first",
      "local t, i = {}, 1 i, t[i] = 2, 'a' t.x, t.y = i return t[1], t[2], t.x, t.y",
      "a nil 2 nil",
    ],
    [
      "parentheses cut results",
      "local function f() return 1, 2 end return #{ f() }, #{ (f() --[[)]]) }, select('#', (f())), (f())",
      "2 1 1 1",
    ],
    [
      "varargs keep their nils",
      "local function f(a, ...) return select('#', ...), select(-1, ...), ... end return f(1, nil, 3, nil)",
      "3 nil nil 3 nil",
    ],
    [
      "goto continues and break leaves",
      "local s = '' for i = 1, 9 do if i == 2 then goto skip end if i == 4 then break end s = s .. i ::skip:: end return s",
      "13",
    ],
    [
      "goto leaves nested loops",
      "local n = 0 for i = 1, 3 do while true do n = n + 1 goto out end end ::out:: return n",
      "1",
    ],
    [
      "goto goes back",
      "local f, i = {}, 1 ::again:: local j = i f[i] = function() return j end i = i + 1 if i < 3 then goto again end return f[1](), f[2]()",
      "1 2",
    ],
    [
      "a method's receiver is evaluated once",
      "local n, o = 0, { v = 5 } function o:get(k) return self.v * k end local function f() n = n + 1 return o end return f():get(2), n",
      "10 1",
    ],
    [
      "JavaScript keywords are names",
      "local var, new, this = 1, 2, 3 for class = 1, 1 do var = var + class end return var + new + this",
      "7",
    ],
  ],
  tables: [
    [
      "JavaScript's special keys are ordinary",
      "local t = { __proto__ = 'p' } t.toString = 's' return t.__proto__, t.toString, t.constructor, ({}).__proto__",
      "p s nil nil",
    ],
    [
      "JavaScript's properties are not globals",
      "return constructor, __proto__, hasOwnProperty, globalThis, ('').length",
      "nil nil nil nil nil",
    ],
    [
      "keys keep their type",
      "local t = { [0] = 'n', ['0'] = 's', [true] = 'b', ['true'] = 't', [1.5] = 'f' } return t[0], t['0'], t[true], t[1.5], t['1.5']",
      "n s b f nil",
    ],
    [
      "length follows the items",
      "local t = {} t[3] = 1 t[2] = 1 t[1] = 1 local n = #t t[3] = nil return n, #t, #{ 1, nil, 3 }",
      "3 2 3",
    ],
    [
      "ipairs passes false and zero",
      "local n = 0 for _ in ipairs({ 0, false, '', nil, 1 }) do n = n + 1 end return n",
      "3",
    ],
    [
      "fields can be cleared during pairs",
      "local t, n = { 1, 2, a = 1, b = 2 }, 0 for k in pairs(t) do t[k] = nil n = n + 1 end return n, next(t)",
      "4 nil",
    ],
    [
      "a long constructor",
      `local t = { ${"7, ".repeat(450)} x = 1, table.unpack({ 8, 9 }) } return #t, t[452], t.x`,
      "452 9 1",
    ],
    [
      "insert and remove",
      "local t = { 'b' } table.insert(t, 'c') table.insert(t, 1, 'a') return table.remove(t, 2), table.concat(t, '+'), table.remove({})",
      "b a+c nil",
    ],
    [
      "sort and move",
      "local t = { 2, 10, 1 } table.sort(t) local u = table.move(t, 1, 3, 2, { 0 }) table.sort(t, function(a, b) return a > b end) return table.concat(u, ','), table.unpack(t)",
      "0,1,2,10 10 2 1",
    ],
    [
      "math",
      "return math.floor(-1.5), math.max(1, 9, 3), math.min(4, 2), math.fmod(-7, 3), math.tointeger(2.5), math.ceil(math.log(8, 2))",
      "-2 9 2 -1 nil 3",
    ],
  ],
  metatables: [
    [
      "__index and __newindex",
      "local log = {} local t = setmetatable({}, { __index = setmetatable({}, { __index = function(_, k) return k .. '!' end }), __newindex = log }) t.a = 1 return t.a, log.a, rawget(t, 'a')",
      "a! 1 nil",
    ],
    [
      "operators",
      "local function name(n) return function() return n end end local t = setmetatable({}, { __add = name'add', __unm = name'unm', __concat = name'cat', __len = name(7), __band = name'and', __call = name'call' }) return 1 + t, -t, 'a' .. 'b' .. t, #t, t & 1, t()",
      "add unm acat 7 and call",
    ],
    [
      "comparisons",
      "local m = { __eq = function() return 1 end, __lt = function(a, b) return a.v < b.v end } local a, b = setmetatable({ v = 1 }, m), setmetatable({ v = 2 }, m) return a == b, a ~= b, a > b, b > a, rawequal(a, b)",
      "true false false true false",
    ],
    [
      "__tostring, __pairs and __metatable",
      "local t = setmetatable({}, { __tostring = function() return 'T' end, __metatable = 'mine', __pairs = function() return ipairs({ 'x' }) end }) for _, v in pairs(t) do return t, v, getmetatable(t), (pcall(setmetatable, t, {})) end",
      "T x mine false",
    ],
    ["strings gain methods", "function string.twice(s) return s .. s end return ('ab'):twice()", "abab"],
  ],
  errors: [
    ["error adds the line", "local _, e = pcall(function()\nerror('bad')\nend) return e", "hook:2: bad"],
    [
      "error takes a level",
      "local function f(n) error('bad', n) end\nreturn select(2, pcall(function() f(2) end)), select(2, pcall(f, 0))",
      "hook:2: bad bad",
    ],
    [
      "error carries any value",
      "local _, e = pcall(error, { code = 7 }) return e.code, pcall(error, 'plain')",
      "7 false plain",
    ],
    [
      "faults name the variable",
      "local t = {} return select(2, pcall(function() return t.a.b end))",
      "hook:1: attempt to index a nil value (field 'a')",
    ],
    [
      "assert passes its arguments on",
      "return select(2, pcall(assert, false, 'why')), assert(1, 2)",
      "why 1 2",
    ],
    ["xpcall calls its handler", "return xpcall(error, function(e) return e .. '!' end, 'x')", "false x!"],
    [
      "locals survive a caught error",
      "local a = 1 pcall(function() local b = 2 a = b; (function(c) error() end)(3) end) return a",
      "2",
    ],
  ],
};
