import type { Program } from "../compiler/program.js";
import { controlIntrinsics, operatorIntrinsics, tableIntrinsics } from "./intrinsics.js";
import { execute } from "./lua-in-js.js";
import type { Machine } from "./machine.js";
import { CELL_BYTES, FUNCTION_BYTES, LIST_ITEM_BYTES } from "./meter.js";
import { Cell, LuaFunction, type Value } from "./values.js";
import { Constants, FreshSlots, Slots, Upvalues } from "./variables.js";

const NO_VARARGS: Value[] = [];

/** Compiles the emitted Lua with lua-in-js, and returns the script's top level without running it. */
export function link(program: Program, machine: Machine): LuaFunction {
  const { meter } = machine;
  const bodies: (() => Value[])[] = [];

  function enter(prototypeId: number, upvalues: readonly Cell[], args: Value[]): Value[] {
    const { parameterCount, isVararg, slotCount, steps, siteId } = program.prototypes[prototypeId];
    const { frame: caller, siteId: callerSiteId } = machine;
    machine.siteId = siteId;
    meter.spend(steps);
    const slots = new Array<Value | Cell>(slotCount);
    for (let at = 0; at < parameterCount; at++) slots[at] = args[at];
    const varargs = isVararg ? args.slice(parameterCount) : NO_VARARGS;
    machine.frame = { slots, upvalues, varargs, caller, callerSiteId };
    const results = bodies[prototypeId]();
    machine.frame = caller;
    machine.siteId = callerSiteId;
    return results;
  }

  // Apart from `closure`, so that the JavaScript function holds nothing but what `holds` declares.
  function instantiate(prototypeId: number, upvalues: readonly Cell[]): LuaFunction {
    return new LuaFunction((args) => enter(prototypeId, upvalues, args), upvalues);
  }

  function closure(prototypeId: number): LuaFunction {
    const { captures, siteId } = program.prototypes[prototypeId];
    machine.siteId = siteId;
    meter.allocate(FUNCTION_BYTES + captures.length * (CELL_BYTES + LIST_ITEM_BYTES));
    const { slots, upvalues } = machine.frame;
    const cells = captures.map(({ isLocal, position }) => {
      if (!isLocal) return upvalues[position];
      const held = slots[position];
      const cell = held instanceof Cell ? held : new Cell(held);
      slots[position] = cell;
      return cell;
    });
    return instantiate(prototypeId, cells);
  }

  execute(program.lua, {
    slot: new Slots(machine),
    fresh: new FreshSlots(machine),
    upvalue: new Upvalues(machine),
    constant: new Constants(program.constants),
    define: (body: () => Value[]): number => bodies.push(body),
    closure,
    ...operatorIntrinsics(machine),
    ...tableIntrinsics(machine, program.shapes),
    ...controlIntrinsics(machine),
  });
  return instantiate(bodies.length - 1, []);
}
