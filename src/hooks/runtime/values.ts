import type { LuaTable } from "./table.js";

/** nil is undefined, and a string holds one byte per character. */
export type Value = undefined | boolean | number | string | LuaTable | LuaFunction;

/** A lone value stands for a list of one, which saves most calls an array. */
export type Results = Value | Value[];

/** A local variable that a closure has captured. */
export class Cell {
  constructor(public value: Value) {}
}

export class LuaFunction {
  constructor(
    readonly run: (args: Value[]) => Results,
    /** Everything of the script's that `run` keeps alive, so that it can be counted. */
    readonly holds: readonly (Value | Cell)[] = [],
  ) {}
}

export function isTruthy(value: Value): boolean {
  return value !== undefined && value !== false;
}

export function firstOf(results: Results): Value {
  return Array.isArray(results) ? results[0] : results;
}

export function listOf(results: Results): Value[] {
  return Array.isArray(results) ? results : [results];
}

export function typeName(value: Value): string {
  if (value === undefined) return "nil";
  if (typeof value !== "object") return typeof value;
  return value instanceof LuaFunction ? "function" : "table";
}
