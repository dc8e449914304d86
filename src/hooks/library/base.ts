import { UNSUPPORTED_METAMETHODS, unsupported } from "../compiler/unsupported.js";
import { Fault, Raised } from "../runtime/errors.js";
import type { Machine } from "../runtime/machine.js";
import { toNumber } from "../runtime/numbers.js";
import { rawEquals } from "../runtime/operators.js";
import { LuaTable } from "../runtime/table.js";
import { firstOf, isTruthy, type LuaFunction, listOf, type Results, typeName } from "../runtime/values.js";
import { type Arguments, type Library, toLuaFunctions } from "./arguments.js";
import { display } from "./display.js";

const DIGITS_IN_ANY_BASE = /^[ \t-\r]*([-+]?)([\da-z]+)[ \t-\r]*$/i;

function parseInBase(args: Arguments, machine: Machine): number | undefined {
  const base = args.integer(2);
  const text = args.at(1);
  if (typeof text !== "string") return args.refuse(1, "string");
  if (base < 2 || base > 36) throw args.bad(2, "base out of range");
  machine.meter.spend(5 + text.length * 4);
  const match = DIGITS_IN_ANY_BASE.exec(text);
  if (!match) return undefined;
  let total = 0n;
  for (const character of match[2]) {
    const digit = Number.parseInt(character, 36);
    if (digit >= base) return undefined;
    total = BigInt.asIntN(64, total * BigInt(base) + BigInt(digit));
  }
  return Number(match[1] === "-" ? BigInt.asIntN(64, -total) : total);
}

function iteration(machine: Machine): Record<string, LuaFunction> {
  const iterators: Library = {
    next(args: Arguments): Results {
      const entry = args.table(1).next(args.at(2), machine.meter);
      if (!entry) throw new Fault("invalid key to 'next'");
      return entry.length > 0 ? entry : undefined;
    },
    nextItem(args: Arguments): Results {
      const position = args.integer(2) + 1;
      const value = machine.index(args.at(1), position);
      return value === undefined ? undefined : [position, value];
    },
  };
  const { next, nextItem } = toLuaFunctions(iterators, machine);
  const starters: Library = {
    ipairs: (args) => [nextItem, args.at(1) ?? args.table(1), 0],
    pairs(args: Arguments): Results {
      const handler = machine.metamethod(args.at(1), "__pairs");
      if (handler === undefined) return [next, args.table(1), undefined];
      const [iterator, state, control] = listOf(machine.call(handler, [args.at(1)]));
      return [iterator, state, control];
    },
  };
  return { next, ...toLuaFunctions(starters, machine) };
}

function errorHandling(machine: Machine): Library {
  return {
    assert(args: Arguments): Results {
      if (isTruthy(args.any(1))) return args.values;
      throw new Raised(args.count > 1 ? args.at(2) : "assertion failed!");
    },
    error(args: Arguments): Results {
      const value = args.at(1);
      const level = args.integer(2, 1);
      if (typeof value !== "string" || level <= 0) throw new Raised(value);
      throw new Raised(machine.meter.newString(machine.position(level) + value));
    },
    pcall(args: Arguments): Results {
      const outcome = machine.protectedCall(args.any(1), args.values.slice(1));
      return outcome instanceof Raised ? [false, outcome.value] : [true, ...listOf(outcome)];
    },
    xpcall(args: Arguments): Results {
      const handler = args.function(2);
      let outcome = machine.protectedCall(args.at(1), args.values.slice(2));
      if (!(outcome instanceof Raised)) return [true, ...listOf(outcome)];
      // As in Lua, an error in the handler goes to the handler. The budget ends one that always fails.
      while (outcome instanceof Raised) outcome = machine.protectedCall(handler, [outcome.value]);
      return [false, firstOf(outcome)];
    },
  };
}

function rawAccess(machine: Machine): Library {
  const { meter } = machine;
  return {
    rawequal: (args) => rawEquals(machine, args.any(1), args.any(2)),
    rawget: (args) => args.table(1).get(args.any(2), meter),
    rawlen(args: Arguments): Results {
      const value = args.at(1);
      return typeof value === "string" || value instanceof LuaTable
        ? value.length
        : args.refuse(1, "table or string");
    },
    rawset(args: Arguments): Results {
      machine.rawAssign(args.table(1), args.any(2), args.any(3));
      return args.at(1);
    },
    getmetatable: (args) => machine.metamethod(args.any(1), "__metatable") ?? machine.metatableOf(args.at(1)),
    setmetatable(args: Arguments): Results {
      const table = args.table(1);
      const metatable = args.any(2);
      if (metatable !== undefined && !(metatable instanceof LuaTable)) return args.refuse(2, "nil or table");
      if (machine.metamethod(table, "__metatable") !== undefined) {
        throw new Fault("cannot change a protected metatable");
      }
      for (const name of UNSUPPORTED_METAMETHODS) {
        if (metatable?.get(name, meter) !== undefined) throw new Fault(unsupported(name));
      }
      table.metatable = metatable;
      return table;
    },
  };
}

export function baseFunctions(machine: Machine): Record<string, LuaFunction> {
  const library: Library = {
    ...errorHandling(machine),
    ...rawAccess(machine),
    select(args: Arguments): Results {
      if (args.at(1) === "#") return args.count - 1;
      const position = args.integer(1);
      if (position === 0 || position <= -args.count) throw args.bad(1, "index out of range");
      return args.values.slice(position);
    },
    tonumber: (args) =>
      args.at(2) === undefined ? toNumber(args.any(1), machine.meter) : parseInBase(args, machine),
    tostring: (args) => display(machine, args.any(1)),
    type: (args) => typeName(args.any(1)),
  };
  return { ...toLuaFunctions(library, machine), ...iteration(machine) };
}
