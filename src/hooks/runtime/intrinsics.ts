/** The functions that emitted Lua calls in place of the operators that lua-in-js gets wrong or cannot meter. */
import type { Shape } from "../compiler/program.js";
import { Fault } from "./errors.js";
import type { Machine } from "./machine.js";
import { toNumber } from "./numbers.js";
import {
  ARITHMETIC,
  type ArithmeticEvent,
  arithmetic,
  type BitwiseEvent,
  bitwise,
  compare,
  concatenate,
  equals,
  lengthOf,
} from "./operators.js";
import { LuaTable } from "./table.js";
import { firstOf, isTruthy, listOf, type Results, type Value } from "./values.js";

type Binary = (left: Value, right: Value, siteId: number) => Value;
type Unary = (operand: Value, siteId: number) => Value;
/** The right side of `and` or `or`, wrapped in a function so that it can go unevaluated. */
type Deferred = () => Value[];
type Intrinsics = Record<string, (...args: never[]) => unknown>;

interface BoundMethod {
  receiver: Value;
  method: Value;
}

export function operatorIntrinsics(machine: Machine): Intrinsics {
  const at =
    (operate: (left: Value, right: Value) => Value): Binary =>
    (left, right, siteId) => {
      machine.siteId = siteId;
      return operate(left, right);
    };
  const numeric = (event: ArithmeticEvent): Binary => {
    const operate = ARITHMETIC[event];
    return (left, right, siteId) => {
      if (typeof left === "number" && typeof right === "number") return operate(left, right, machine.meter);
      machine.siteId = siteId;
      return arithmetic(machine, event, left, right);
    };
  };
  const bits = (event: BitwiseEvent): Binary => at((left, right) => bitwise(machine, event, left, right));
  const unary =
    (binary: Binary): Unary =>
    (operand, siteId) =>
      binary(operand, operand, siteId);
  return {
    add: numeric("__add"),
    subtract: numeric("__sub"),
    multiply: numeric("__mul"),
    divide: numeric("__div"),
    floorDivide: numeric("__idiv"),
    modulo: numeric("__mod"),
    power: numeric("__pow"),
    negate: unary(numeric("__unm")),
    bitAnd: bits("__band"),
    bitOr: bits("__bor"),
    bitXor: bits("__bxor"),
    shiftLeft: bits("__shl"),
    shiftRight: bits("__shr"),
    bitNot: unary(bits("__bnot")),
    length: unary(at((operand) => lengthOf(machine, operand, 0))),
    equal: at((left, right) => equals(machine, left, right)),
    unequal: at((left, right) => !equals(machine, left, right)),
    less: at((left, right) => compare(machine, "__lt", left, right)),
    atMost: at((left, right) => compare(machine, "__le", left, right)),
    greater: at((left, right) => compare(machine, "__lt", right, left)),
    atLeast: at((left, right) => compare(machine, "__le", right, left)),
    both: (left: Value, right: Deferred): Results => (isTruthy(left) ? right() : left),
    either: (left: Value, right: Deferred): Results => (isTruthy(left) ? left : right()),
    concat(siteId: number, ...operands: Value[]): Value {
      machine.siteId = siteId;
      return concatenate(machine, operands);
    },
  };
}

export function tableIntrinsics(machine: Machine, shapes: readonly Shape[]): Intrinsics {
  const { meter, sites } = machine;
  return {
    global(siteId: number): Value {
      machine.siteId = siteId;
      return machine.index(machine.globals, sites[siteId].key);
    },
    setGlobal(value: Value, siteId: number): void {
      machine.siteId = siteId;
      machine.assign(machine.globals, sites[siteId].key, value);
    },
    field(container: Value, siteId: number): Value {
      machine.siteId = siteId;
      return machine.index(container, sites[siteId].key, 0);
    },
    index(container: Value, key: Value, siteId: number): Value {
      machine.siteId = siteId;
      return machine.index(container, key, 0);
    },
    setIndex(container: Value, key: Value, value: Value, siteId: number): void {
      machine.siteId = siteId;
      machine.assign(container, key, value, 0);
    },
    /** A long constructor comes in parts, each adding to the table of the one before. */
    construct(shapeId: number, started: LuaTable | undefined, ...args: Value[]): LuaTable {
      const { siteId, fields, firstPosition } = shapes[shapeId];
      machine.siteId = siteId;
      const table = started ?? LuaTable.create(meter);
      const items: Value[] = [];
      let at = 0;
      for (const field of fields) {
        if (field.kind === "named") table.set(field.name, args[at++], meter);
        else if (field.kind === "computed") machine.rawAssign(table, args[at++], args[at++]);
        else items.push(args[at++]);
      }
      while (at < args.length) items.push(args[at++]);
      // Items go in last, so that one wins over a computed key for the same position.
      for (at = 0; at < items.length; at++) table.setItem(firstPosition + at, items[at], meter);
      return table;
    },
  };
}

export function controlIntrinsics(machine: Machine): Intrinsics {
  const { meter, sites } = machine;
  const forNumber = (value: Value, role: string): number => {
    const number = toNumber(value, meter);
    if (number === undefined) throw new Fault(`'for' ${role} must be a number`);
    return number;
  };
  return {
    charge(steps: number, siteId: number): void {
      machine.siteId = siteId;
      meter.spend(steps);
    },
    call(siteId: number, callee: Value, ...args: Value[]): Results {
      machine.siteId = siteId;
      return machine.call(callee, args, 0);
    },
    method(receiver: Value, siteId: number): BoundMethod {
      machine.siteId = siteId;
      return { receiver, method: machine.index(receiver, sites[siteId].key, 1) };
    },
    callMethod(siteId: number, bound: BoundMethod, ...args: Value[]): Results {
      machine.siteId = siteId;
      return machine.call(bound.method, [bound.receiver, ...args], 0);
    },
    /** lua-in-js ignores the parentheses that cut a list of results to one. */
    first: (value: Value): Value => value,
    varargs(): Value[] {
      meter.spend(machine.frame.varargs.length / 2);
      return machine.frame.varargs;
    },
    declare(firstSlot: number, count: number, ...values: Value[]): void {
      for (let at = 0; at < count; at++) machine.frame.slots[firstSlot + at] = values[at];
    },
    /** A numeric `for` keeps its next value, limit and step in three slots, and its variable in the fourth. */
    startCount(firstSlot: number, start: Value, limit: Value, step: Value, siteId: number): void {
      machine.siteId = siteId;
      const { slots } = machine.frame;
      slots[firstSlot] = forNumber(start, "initial value");
      slots[firstSlot + 1] = forNumber(limit, "limit");
      slots[firstSlot + 2] = forNumber(step, "step");
      if (slots[firstSlot + 2] === 0) throw new Fault("'for' step is zero");
    },
    count(firstSlot: number): boolean {
      const slots = machine.frame.slots as number[];
      const value = slots[firstSlot];
      const step = slots[firstSlot + 2];
      slots[firstSlot] = value + step;
      slots[firstSlot + 3] = value;
      return step > 0 ? value <= slots[firstSlot + 1] : value >= slots[firstSlot + 1];
    },
    /** A generic `for` keeps its iterator, state and control value in three slots, then its variables. */
    iterate(firstSlot: number, variableCount: number, siteId: number): boolean {
      machine.siteId = siteId;
      const slots = machine.frame.slots as Value[];
      const results = listOf(machine.call(slots[firstSlot], [slots[firstSlot + 1], slots[firstSlot + 2]], 0));
      slots[firstSlot + 2] = firstOf(results);
      for (let at = 0; at < variableCount; at++) slots[firstSlot + 3 + at] = results[at];
      return results[0] !== undefined;
    },
  };
}
