import { Fault } from "./errors.js";
import type { Machine } from "./machine.js";
import type { Meter } from "./meter.js";
import { isLuaInteger, toNumber, toText } from "./numbers.js";
import { LuaTable } from "./table.js";
import { firstOf, isTruthy, typeName, type Value } from "./values.js";

const WIDE_BITWISE_STEPS = 6;
const LONG_DIVISION_STEPS = 100;

/** The processor works through the quotient a few bits at a time, so a huge one is slow. */
export function remainder(left: number, right: number, meter: Meter): number {
  if (Math.abs(left) > Math.abs(right) * 2 ** 64) meter.spend(LONG_DIVISION_STEPS);
  return left % right;
}

function modulo(left: number, right: number, meter: Meter): number {
  const rest = remainder(left, right, meter);
  return rest !== 0 && rest < 0 !== right < 0 ? rest + right : rest;
}

function power(base: number, exponent: number): number {
  // C gives 1 for these, JavaScript NaN.
  return base === 1 || (base === -1 && Math.abs(exponent) === Number.POSITIVE_INFINITY)
    ? 1
    : base ** exponent;
}

function shiftLeft(value: bigint, count: bigint): bigint {
  return count <= -64n || count >= 64n ? 0n : BigInt.asUintN(64, value) << count;
}

/** By the name of the metamethod. A unary operator gets its operand twice, as its metamethod does. */
export const ARITHMETIC = {
  __add: (left: number, right: number): number => left + right,
  __sub: (left: number, right: number): number => left - right,
  __mul: (left: number, right: number): number => left * right,
  __div: (left: number, right: number): number => left / right,
  __idiv: (left: number, right: number): number => Math.floor(left / right),
  __mod: modulo,
  __pow: power,
  __unm: (operand: number): number => -operand,
};

const BITWISE = {
  __band: (left: bigint, right: bigint): bigint => left & right,
  __bor: (left: bigint, right: bigint): bigint => left | right,
  __bxor: (left: bigint, right: bigint): bigint => left ^ right,
  __shl: shiftLeft,
  __shr: (left: bigint, right: bigint): bigint => shiftLeft(left, -right),
  __bnot: (operand: bigint): bigint => ~operand,
};

export type ArithmeticEvent = keyof typeof ARITHMETIC;
export type BitwiseEvent = keyof typeof BITWISE;

function findHandler(machine: Machine, event: string, left: Value, right: Value): Value {
  return machine.metamethod(left, event) ?? machine.metamethod(right, event);
}

export function arithmetic(machine: Machine, event: ArithmeticEvent, left: Value, right: Value): Value {
  const leftNumber = toNumber(left, machine.meter);
  const rightNumber = toNumber(right, machine.meter);
  if (leftNumber !== undefined && rightNumber !== undefined)
    return ARITHMETIC[event](leftNumber, rightNumber, machine.meter);
  const handler = findHandler(machine, event, left, right);
  if (handler !== undefined) return firstOf(machine.call(handler, [left, right]));
  const operand = leftNumber === undefined ? 0 : 1;
  throw machine.typeFault("perform arithmetic on", [left, right][operand], operand);
}

export function bitwise(machine: Machine, event: BitwiseEvent, left: Value, right: Value): Value {
  if (typeof left !== "number" || typeof right !== "number") {
    const handler = findHandler(machine, event, left, right);
    if (handler !== undefined) return firstOf(machine.call(handler, [left, right]));
    const operand = typeof left === "number" ? 1 : 0;
    throw machine.typeFault("perform bitwise operation on", [left, right][operand], operand);
  }
  if (!isLuaInteger(left) || !isLuaInteger(right)) throw new Fault("number has no integer representation");
  machine.meter.spend(WIDE_BITWISE_STEPS);
  const exact = BigInt.asIntN(64, BITWISE[event](BigInt(left), BigInt(right)));
  const result = Number(exact);
  if (!Number.isSafeInteger(result) && BigInt(result) !== exact) {
    throw new Fault(`the bitwise result ${exact} does not fit in a double`);
  }
  return result;
}

/** Right to left, as the operator associates, which decides the order in which metamethods run. */
export function concatenate(machine: Machine, operands: readonly Value[]): Value {
  const { meter } = machine;
  let result = operands[operands.length - 1];
  let isUnpaid = false;
  for (let at = operands.length - 2; at >= 0; at--) {
    const left = operands[at];
    const leftText = toText(left, meter);
    const rightText = toText(result, meter);
    if (leftText !== undefined && rightText !== undefined) {
      meter.requireRoomFor(leftText.length + rightText.length);
      result = leftText + rightText;
      isUnpaid = true;
      continue;
    }
    if (isUnpaid) result = meter.newString(result as string);
    isUnpaid = false;
    const handler = findHandler(machine, "__concat", left, result);
    if (handler === undefined) {
      throw leftText === undefined
        ? machine.typeFault("concatenate", left, at)
        : machine.typeFault("concatenate", result, at + 1);
    }
    result = firstOf(machine.call(handler, [left, result]));
  }
  return isUnpaid ? meter.newString(result as string) : result;
}

export function lengthOf(machine: Machine, value: Value, operand?: number): Value {
  if (typeof value === "string") return value.length;
  const handler = machine.metamethod(value, "__len");
  if (handler !== undefined) return firstOf(machine.call(handler, [value, value]));
  if (value instanceof LuaTable) return value.length;
  throw machine.typeFault("get length of", value, operand);
}

export function rawEquals(machine: Machine, left: Value, right: Value): boolean {
  if (typeof left === "string" && typeof right === "string" && left.length === right.length) {
    machine.meter.scan(left.length);
  }
  return left === right;
}

export function equals(machine: Machine, left: Value, right: Value): boolean {
  if (rawEquals(machine, left, right)) return true;
  if (!(left instanceof LuaTable && right instanceof LuaTable)) return false;
  const handler = findHandler(machine, "__eq", left, right);
  return handler !== undefined && isTruthy(firstOf(machine.call(handler, [left, right])));
}

export function compare(machine: Machine, event: "__lt" | "__le", left: Value, right: Value): boolean {
  if (typeof left === "number" && typeof right === "number") {
    return event === "__lt" ? left < right : left <= right;
  }
  if (typeof left === "string" && typeof right === "string") {
    machine.meter.scan(Math.min(left.length, right.length));
    return event === "__lt" ? left < right : left <= right;
  }
  const handler = findHandler(machine, event, left, right);
  if (handler !== undefined) return isTruthy(firstOf(machine.call(handler, [left, right])));
  const [leftType, rightType] = [typeName(left), typeName(right)];
  throw new Fault(
    leftType === rightType
      ? `attempt to compare two ${leftType} values`
      : `attempt to compare ${leftType} with ${rightType}`,
  );
}
