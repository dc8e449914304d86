import type { HookHost } from "../hook.js";
import { Fault } from "../runtime/errors.js";
import type { Machine } from "../runtime/machine.js";
import { isLuaInteger, toNumber } from "../runtime/numbers.js";
import { compare, remainder } from "../runtime/operators.js";
import type { Results, Value } from "../runtime/values.js";
import type { Arguments, Library } from "./arguments.js";

const SAME_AS_JAVASCRIPT = [
  "abs",
  "acos",
  "asin",
  "ceil",
  "cos",
  "exp",
  "floor",
  "sin",
  "sqrt",
  "tan",
] as const;

function logarithm(args: Arguments): number {
  const value = args.number(1);
  if (args.at(2) === undefined) return Math.log(value);
  const base = args.number(2);
  if (base === 2) return Math.log2(value);
  return base === 10 ? Math.log10(value) : Math.log(value) / Math.log(base);
}

function random(args: Arguments, host: HookHost): number {
  if (args.count === 0) return host.random();
  if (args.count > 2) throw new Fault("wrong number of arguments");
  const low = args.count === 2 ? args.integer(1) : 1;
  const high = args.integer(args.count);
  // In Lua, `math.random(0)` is any integer.
  if (args.count === 1 && high === 0) return Math.floor(host.random() * Number.MAX_SAFE_INTEGER);
  if (low > high) throw args.bad(args.count, "interval is empty");
  return low + Math.floor(host.random() * (high - low + 1));
}

function pickBest(args: Arguments, beats: (candidate: Value, best: Value) => boolean): Value {
  if (args.count === 0) args.refuse(1, "number");
  return args.values.reduce((best, candidate) => (beats(candidate, best) ? candidate : best));
}

export function mathLibrary(machine: Machine, host: HookHost): Library {
  return {
    ...Object.fromEntries(
      SAME_AS_JAVASCRIPT.map((name) => [name, (args: Arguments) => Math[name](args.number(1))]),
    ),
    atan: (args) => Math.atan2(args.number(1), args.number(2, 1)),
    deg: (args) => args.number(1) * (180 / Math.PI),
    rad: (args) => args.number(1) * (Math.PI / 180),
    fmod: (args) => remainder(args.number(1), args.number(2), machine.meter),
    log: logarithm,
    max: (args) => pickBest(args, (candidate, best) => compare(machine, "__lt", best, candidate)),
    min: (args) => pickBest(args, (candidate, best) => compare(machine, "__lt", candidate, best)),
    modf(args: Arguments): Results {
      const value = args.number(1);
      const whole = Math.trunc(value);
      return [whole, value === whole ? 0 : value - whole];
    },
    random: (args) => random(args, host),
    tointeger(args: Arguments): Results {
      const value = toNumber(args.any(1), machine.meter);
      return value !== undefined && isLuaInteger(value) ? value : undefined;
    },
  };
}
