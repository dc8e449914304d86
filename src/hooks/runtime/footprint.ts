import {
  CELL_BYTES,
  FIELD_BYTES,
  FUNCTION_BYTES,
  LIST_ITEM_BYTES,
  type Meter,
  STRING_BYTES,
  TABLE_BYTES,
} from "./meter.js";
import type { LuaTable } from "./table.js";
import { Cell, LuaFunction, type Value } from "./values.js";

/** Bytes reachable from the roots. JavaScript strings have no identity, so each reference to one counts. */
export function measureFootprint(roots: readonly (Value | Cell)[], meter: Meter): number {
  // Iterating a Set also visits what is added meanwhile, so it is the work list too.
  const seen = new Set<LuaTable | LuaFunction | Cell>();
  let bytes = 0;
  const reach = (values: readonly (Value | Cell)[]): void => {
    meter.spend(1 + values.length / 4);
    for (const value of values) {
      if (typeof value === "string") bytes += STRING_BYTES + value.length;
      else if (typeof value === "object") seen.add(value);
    }
  };
  reach(roots);
  for (const object of seen) {
    if (object instanceof Cell) {
      bytes += CELL_BYTES;
      reach([object.value]);
    } else if (object instanceof LuaFunction) {
      bytes += FUNCTION_BYTES + object.holds.length * LIST_ITEM_BYTES;
      reach(object.holds);
    } else {
      bytes += TABLE_BYTES + object.items.length * LIST_ITEM_BYTES + object.keys.length * FIELD_BYTES;
      reach(object.items);
      reach(object.keys);
      reach(object.values);
      if (object.metatable) seen.add(object.metatable);
    }
  }
  return bytes;
}
