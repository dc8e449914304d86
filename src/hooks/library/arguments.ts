import { Fault } from "../runtime/errors.js";
import type { Machine } from "../runtime/machine.js";
import type { Meter } from "../runtime/meter.js";
import { isLuaInteger, toNumber, toText } from "../runtime/numbers.js";
import { LuaTable } from "../runtime/table.js";
import { LuaFunction, type Results, typeName, type Value } from "../runtime/values.js";

/** Results travel on the JavaScript stack. */
export const MAX_RESULTS = 8000;

/** The arguments of a library function, checked and converted as Lua does. Positions start at 1. */
export class Arguments {
  constructor(
    private readonly functionName: string,
    readonly values: Value[],
    private readonly meter: Meter,
  ) {}

  get count(): number {
    return this.values.length;
  }

  at(position: number): Value {
    return this.values[position - 1];
  }

  /** Any value, nil included, so long as it was passed. */
  any(position: number): Value {
    if (position > this.count) throw this.bad(position, "value expected");
    return this.at(position);
  }

  string(position: number, fallback?: string): string {
    const value = this.at(position);
    return (value === undefined ? fallback : toText(value, this.meter)) ?? this.refuse(position, "string");
  }

  number(position: number, fallback?: number): number {
    const value = this.at(position);
    return (value === undefined ? fallback : toNumber(value, this.meter)) ?? this.refuse(position, "number");
  }

  integer(position: number, fallback?: number): number {
    const value = this.number(position, fallback);
    if (!isLuaInteger(value)) throw this.bad(position, "number has no integer representation");
    return value;
  }

  table(position: number): LuaTable {
    const value = this.at(position);
    return value instanceof LuaTable ? value : this.refuse(position, "table");
  }

  function(position: number): LuaFunction {
    const value = this.at(position);
    return value instanceof LuaFunction ? value : this.refuse(position, "function");
  }

  refuse(position: number, expected: string): never {
    const got = position > this.count ? "no value" : typeName(this.at(position));
    throw this.bad(position, `${expected} expected, got ${got}`);
  }

  bad(position: number, reason: string): Fault {
    return new Fault(`bad argument #${position} to '${this.functionName}' (${reason})`);
  }
}

export type Library = Readonly<Record<string, (args: Arguments) => Results>>;

export function toLuaFunctions(library: Library, { meter }: Machine): Record<string, LuaFunction> {
  return Object.fromEntries(
    Object.entries(library).map(([name, run]) => [
      name,
      new LuaFunction((values) => run(new Arguments(name, values, meter))),
    ]),
  );
}
