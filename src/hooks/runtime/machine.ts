import type { Site } from "../compiler/program.js";
import type { HookLimits } from "../hook.js";
import { Fault, Overrun, Raised } from "./errors.js";
import { measureFootprint } from "./footprint.js";
import { Meter } from "./meter.js";
import { LuaTable } from "./table.js";
import { type Cell, firstOf, LuaFunction, type Results, typeName, type Value } from "./values.js";

export const MAX_CALL_DEPTH = 200;
export const STACK_OVERFLOW = `stack overflow (calls may nest ${MAX_CALL_DEPTH} deep)`;
/** What Lua calls the chunk name: it starts the text of an error that a script catches. */
export const CHUNK_NAME = "hook";
const CALL_STEPS = 2;
/** Throwing is by far the slowest thing that V8 does for a script. */
const CAUGHT_ERROR_STEPS = 150;

export interface Frame {
  /** A slot turns into a Cell when a closure captures it. */
  readonly slots: (Value | Cell)[];
  readonly upvalues: readonly Cell[];
  readonly varargs: Value[];
  readonly caller: Frame | undefined;
  readonly callerSiteId: number;
}

const NO_FRAME: Frame = { slots: [], upvalues: [], varargs: [], caller: undefined, callerSiteId: 0 };

/** All the state of one script, and the parts of Lua that can run a metamethod. Scripts share none of it. */
export class Machine {
  readonly meter: Meter;
  globals = new LuaTable();
  stringMetatable = new LuaTable();
  frame = NO_FRAME;
  /** Where the script is. Negative while a library function makes the call, which has no line of its own. */
  siteId = 0;
  /** The library's share of the footprint, which the script does not pay for. */
  libraryBytes = 0;
  private depth = 0;

  constructor(
    readonly sites: readonly Site[],
    limits: HookLimits,
  ) {
    this.meter = new Meter(limits, () => this.measureLiveBytes());
  }

  get line(): number {
    return this.sites[Math.abs(this.siteId)].line;
  }

  /** Drops what an error left on the stack. */
  unwind(): void {
    this.frame = NO_FRAME;
    this.depth = 0;
    this.siteId = 0;
  }

  measureLiveBytes(held: Value = undefined): number {
    const roots: (Value | Cell)[] = [this.globals, this.stringMetatable, held];
    for (let frame: Frame | undefined = this.frame; frame; frame = frame.caller) {
      for (const values of [frame.slots, frame.upvalues, frame.varargs]) {
        for (const value of values) roots.push(value);
      }
    }
    return Math.max(measureFootprint(roots, this.meter) - this.libraryBytes, 0);
  }

  /** The prefix of an error message. Level 1 is the running function, 2 its caller. */
  position(level: number): string {
    let siteId = this.siteId;
    let frame: Frame | undefined = this.frame;
    for (let at = 1; at < level && frame; at++) {
      siteId = frame.callerSiteId;
      frame = frame.caller;
    }
    return siteId > 0 ? `${CHUNK_NAME}:${this.sites[siteId].line}: ` : "";
  }

  /** `operand` picks the name that the current site has for the value; the library's values have none. */
  typeFault(action: string, value: Value, operand?: number): Fault {
    const name = operand === undefined ? undefined : this.sites[Math.abs(this.siteId)].operandNames[operand];
    return new Fault(`attempt to ${action} a ${typeName(value)} value${name ? ` (${name})` : ""}`);
  }

  metatableOf(value: Value): LuaTable | undefined {
    if (value instanceof LuaTable) return value.metatable;
    return typeof value === "string" ? this.stringMetatable : undefined;
  }

  metamethod(value: Value, name: string): Value {
    return this.metatableOf(value)?.get(name, this.meter);
  }

  call(callee: Value, args: Value[], operand?: number): Results {
    this.meter.spend(CALL_STEPS + args.length / 2);
    if (++this.depth > MAX_CALL_DEPTH) throw new Overrun(STACK_OVERFLOW);
    let results: Results;
    if (callee instanceof LuaFunction) {
      results = callee.run(args);
    } else {
      const handler = this.metamethod(callee, "__call");
      if (handler === undefined) throw this.typeFault("call", callee, operand);
      results = this.call(handler, [callee, ...args]);
    }
    this.depth--;
    if (Array.isArray(results)) this.meter.spend(results.length / 2);
    return results;
  }

  /** Catches Lua errors only: a spent budget and a JavaScript stack overflow pass through. */
  protectedCall(callee: Value, args: Value[]): Results | Raised {
    const { frame, depth, siteId } = this;
    let outcome: Results | Raised;
    this.siteId = -Math.abs(siteId);
    try {
      outcome = this.call(callee, args);
    } catch (error) {
      if (error instanceof Raised) outcome = error;
      else if (error instanceof Fault)
        outcome = new Raised(this.meter.newString(this.position(1) + error.message));
      else throw error;
      this.meter.spend(CAUGHT_ERROR_STEPS + (this.depth - depth) * 20);
      this.frame = frame;
      this.depth = depth;
    }
    this.siteId = siteId;
    return outcome;
  }

  index(container: Value, key: Value, operand?: number): Value {
    for (let current = container; ; this.meter.spend(2)) {
      if (current instanceof LuaTable) {
        const value = current.get(key, this.meter);
        if (value !== undefined || current.metatable === undefined) return value;
      }
      const handler = this.metamethod(current, "__index");
      if (handler instanceof LuaFunction) return firstOf(this.call(handler, [current, key]));
      if (handler === undefined) {
        if (current instanceof LuaTable) return undefined;
        throw this.typeFault("index", current, current === container ? operand : undefined);
      }
      current = handler;
    }
  }

  assign(container: Value, key: Value, value: Value, operand?: number): void {
    for (let current = container; ; this.meter.spend(2)) {
      const handler = this.metamethod(current, "__newindex");
      if (
        current instanceof LuaTable &&
        (handler === undefined || current.get(key, this.meter) !== undefined)
      ) {
        this.rawAssign(current, key, value);
        return;
      }
      if (handler === undefined) {
        throw this.typeFault("index", current, current === container ? operand : undefined);
      }
      if (handler instanceof LuaFunction) {
        this.call(handler, [current, key, value]);
        return;
      }
      current = handler;
    }
  }

  rawAssign(table: LuaTable, key: Value, value: Value): void {
    if (key === undefined) throw new Fault("table index is nil");
    if (Number.isNaN(key)) throw new Fault("table index is NaN");
    table.set(key, value, this.meter);
  }
}
