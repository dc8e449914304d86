import type { HookHost } from "../hook.js";
import type { Machine } from "../runtime/machine.js";
import { LuaTable } from "../runtime/table.js";
import type { Value } from "../runtime/values.js";
import { type Library, toLuaFunctions } from "./arguments.js";
import { baseFunctions } from "./base.js";
import { filaLibrary, helpersLibrary } from "./fila.js";
import { mathLibrary } from "./math.js";
import { stringLibrary } from "./string.js";
import { tableLibrary } from "./table.js";

/** Gives the machine new globals. This is all that a script can reach, and no other script has any of it. */
export function installLibrary(machine: Machine, host: HookHost): void {
  const { meter } = machine;
  const tableOf = (library: Library, fields: Record<string, Value> = {}): LuaTable =>
    LuaTable.ofFields({ ...toLuaFunctions(library, machine), ...fields }, meter);
  const string = tableOf(stringLibrary(machine));
  const globals = {
    ...baseFunctions(machine),
    _VERSION: "Lua 5.4",
    fila: tableOf(filaLibrary(machine, host), { helpers: tableOf(helpersLibrary(machine, host)) }),
    math: tableOf(mathLibrary(machine, host), { huge: Number.POSITIVE_INFINITY, pi: Math.PI }),
    string,
    table: tableOf(tableLibrary(machine)),
  };
  machine.globals = LuaTable.ofFields(globals, meter);
  machine.globals.set("_G", machine.globals, meter);
  machine.stringMetatable = LuaTable.ofFields({ __index: string }, meter);
  machine.libraryBytes = 0;
  machine.libraryBytes = machine.measureLiveBytes();
}
