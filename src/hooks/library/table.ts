import { Fault } from "../runtime/errors.js";
import type { Machine } from "../runtime/machine.js";
import { isLuaInteger, toNumber, toText } from "../runtime/numbers.js";
import { compare, lengthOf } from "../runtime/operators.js";
import { LuaTable } from "../runtime/table.js";
import { firstOf, isTruthy, type Results, typeName, type Value } from "../runtime/values.js";
import { type Arguments, type Library, MAX_RESULTS } from "./arguments.js";
import { TextBuilder } from "./text-builder.js";

const ACCESS_STEPS = 0.5;

/** A table seen as a list, through its metamethods. Every access is paid for, so no loop over it needs to be. */
class List {
  constructor(
    readonly table: LuaTable,
    private readonly machine: Machine,
  ) {}

  length(): number {
    const length = toNumber(lengthOf(this.machine, this.table), this.machine.meter);
    if (length === undefined || !isLuaInteger(length)) throw new Fault("object length is not an integer");
    return length;
  }

  get(position: number): Value {
    this.machine.meter.spend(ACCESS_STEPS);
    return this.machine.index(this.table, position);
  }

  set(position: number, value: Value): void {
    this.machine.meter.spend(ACCESS_STEPS);
    this.machine.assign(this.table, position, value);
  }

  slice(first: number, last: number): Value[] {
    const values: Value[] = [];
    for (let position = first; position <= last; position++) values.push(this.get(position));
    return values;
  }
}

/** Asks `isLess` once per comparison, and ends whatever it answers. */
function mergeSort(values: Value[], isLess: (left: Value, right: Value) => boolean): Value[] {
  if (values.length < 2) return values;
  const left = mergeSort(values.slice(0, values.length >> 1), isLess);
  const right = mergeSort(values.slice(left.length), isLess);
  let leftAt = 0;
  let rightAt = 0;
  return values.map(() => {
    const takesRight =
      leftAt === left.length || (rightAt < right.length && isLess(right[rightAt], left[leftAt]));
    return takesRight ? right[rightAt++] : left[leftAt++];
  });
}

export function tableLibrary(machine: Machine): Library {
  const { meter } = machine;
  const listAt = (args: Arguments, position: number): List => new List(args.table(position), machine);
  return {
    concat(args: Arguments): Results {
      const list = listAt(args, 1);
      const separator = args.string(2, "");
      const first = args.integer(3, 1);
      const last = args.integer(4, list.length());
      const text = new TextBuilder(meter);
      for (let position = first; position <= last; position++) {
        const value = list.get(position);
        const piece = toText(value, meter);
        if (piece === undefined) {
          throw new Fault(`invalid value (${typeName(value)}) at index ${position} in table for 'concat'`);
        }
        text.add(position < last ? piece + separator : piece);
      }
      return text.finish();
    },
    insert(args: Arguments): Results {
      const list = listAt(args, 1);
      if (args.count !== 2 && args.count !== 3) throw new Fault("wrong number of arguments to 'insert'");
      const end = list.length() + 1;
      const position = args.count === 3 ? args.integer(2) : end;
      if (args.count === 3 && (position < 1 || position > end)) throw args.bad(2, "position out of bounds");
      for (let at = end; at > position; at--) list.set(at, list.get(at - 1));
      list.set(position, args.at(args.count));
      return [];
    },
    move(args: Arguments): Results {
      const source = listAt(args, 1);
      const [first, last, start] = [args.integer(2), args.integer(3), args.integer(4)];
      const target = args.at(5) === undefined ? source : listAt(args, 5);
      const overlaps = target.table === source.table && start > first && start <= last;
      for (let moved = 0; moved <= last - first; moved++) {
        const offset = overlaps ? last - first - moved : moved;
        target.set(start + offset, source.get(first + offset));
      }
      return target.table;
    },
    pack(args: Arguments): Results {
      const table = LuaTable.ofList(args.values, meter);
      table.set("n", args.count, meter);
      return table;
    },
    remove(args: Arguments): Results {
      const list = listAt(args, 1);
      const length = list.length();
      let position = args.integer(2, length);
      if (position !== length && (position < 1 || position > length + 1))
        throw args.bad(2, "position out of bounds");
      const removed = list.get(position);
      for (; position < length; position++) list.set(position, list.get(position + 1));
      list.set(position, undefined);
      return removed;
    },
    sort(args: Arguments): Results {
      const list = listAt(args, 1);
      const order = args.at(2) === undefined ? undefined : args.function(2);
      const sorted = mergeSort(list.slice(1, list.length()), (left, right) => {
        meter.spend(2);
        return order
          ? isTruthy(firstOf(machine.call(order, [left, right])))
          : compare(machine, "__lt", left, right);
      });
      for (const [at, value] of sorted.entries()) list.set(at + 1, value);
      return [];
    },
    unpack(args: Arguments): Results {
      const list = listAt(args, 1);
      const first = args.integer(2, 1);
      const last = args.at(3) === undefined ? list.length() : args.integer(3);
      if (last - first >= MAX_RESULTS) throw new Fault("too many results to unpack");
      return list.slice(first, last);
    },
  };
}
