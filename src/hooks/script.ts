import { toMessage } from "./byte-strings.js";
import { compile } from "./compiler/compile.js";
import { HookError, type HookHost, type HookLimits } from "./hook.js";
import { display } from "./library/display.js";
import { installLibrary } from "./library/install.js";
import { Fault, Overrun, Raised } from "./runtime/errors.js";
import { link } from "./runtime/link.js";
import { CHUNK_NAME, Machine, STACK_OVERFLOW } from "./runtime/machine.js";
import type { Meter } from "./runtime/meter.js";
import { toText } from "./runtime/numbers.js";
import { firstOf, LuaFunction, typeName, type Value } from "./runtime/values.js";

const MAX_CAUSE_BYTES = 500;
const POSITION_PREFIX = new RegExp(`^${CHUNK_NAME}:(\\d{1,6}): `);
/** Kept state is measured no more often than each time this share of the limit has been allocated. */
const MIN_SHARE_BETWEEN_MEASUREMENTS = 0.25;

export class MissingFunction extends HookError {
  constructor(name: string) {
    super("script", `the script must define a global function ${name}(msg)`);
  }
}

/** A loaded script and the one function of it that the broker calls. Everything here throws only HookError. */
export class Script {
  private readonly machine: Machine;
  private readonly topLevel: LuaFunction;
  /** Undefined once the script's state has been dropped, until its top level has run again. */
  private entry: LuaFunction | undefined;
  private measureAtAllocatedBytes = 0;

  constructor(
    source: string,
    private readonly entryName: string,
    private readonly host: HookHost,
    private readonly limits: HookLimits,
  ) {
    try {
      const program = compile(source);
      this.machine = new Machine(program.sites, limits);
      this.topLevel = link(program, this.machine);
      this.start();
    } catch (error) {
      if (error instanceof HookError)
        throw error.kind === "script" ? error : new HookError("script", error.message);
      const cause = error instanceof RangeError ? "it is nested too deeply" : String(error);
      throw new HookError("script", `the script cannot be compiled: ${cause}`);
    }
  }

  /** Unlimited between calls, when the broker builds a message or reads a result. */
  get meter(): Meter {
    return this.machine.meter;
  }

  call(message: Value): Value {
    const entry = this.entry ?? this.start();
    try {
      return this.runWithinBudget(entry, [message]);
    } finally {
      // Also after an error, since a script can keep something and then fail.
      if (this.meter.totalAllocatedBytes > this.measureAtAllocatedBytes) this.limitKeptState();
    }
  }

  private start(): LuaFunction {
    installLibrary(this.machine, this.host);
    this.runWithinBudget(this.topLevel, []);
    const entry = this.machine.globals.get(this.entryName, this.meter);
    if (!(entry instanceof LuaFunction)) {
      throw new MissingFunction(this.entryName);
    }
    this.entry = entry;
    this.limitKeptState();
    return entry;
  }

  private runWithinBudget(callee: LuaFunction, args: Value[]): Value {
    const { machine } = this;
    machine.meter.startCall();
    try {
      return firstOf(machine.call(callee, args));
    } catch (error) {
      throw this.explain(error);
    } finally {
      machine.unwind();
      machine.meter.suspend();
    }
  }

  private limitKeptState(): void {
    const limitBytes = this.limits.memoryLimitBytes;
    const keptBytes = this.machine.measureLiveBytes(this.entry);
    const slackBytes = Math.max(limitBytes - keptBytes, limitBytes * MIN_SHARE_BETWEEN_MEASUREMENTS);
    this.measureAtAllocatedBytes = this.meter.totalAllocatedBytes + slackBytes;
    if (keptBytes <= limitBytes) return;
    this.entry = undefined;
    installLibrary(this.machine, this.host);
    throw new HookError(
      "budget",
      `the state kept between calls exceeded the memory limit of ${limitBytes} bytes, and was dropped`,
    );
  }

  private explain(error: unknown): HookError {
    const { line } = this.machine;
    const at = (cause: string, causeLine: number | string = line): string =>
      `${causeLine ? `line ${causeLine}: ` : ""}${toMessage(cause, MAX_CAUSE_BYTES)}`;
    if (error instanceof Overrun) return new HookError("budget", at(error.message));
    // Few but very large frames can exhaust the JavaScript stack before the depth limit is reached.
    if (error instanceof RangeError) return new HookError("budget", at(STACK_OVERFLOW));
    if (error instanceof Fault) return new HookError("runtime", at(error.message));
    if (!(error instanceof Raised)) return new HookError("runtime", at(`internal error: ${String(error)}`));
    let cause: string;
    try {
      cause = this.describeRaised(error.value);
    } catch (nested) {
      if (nested instanceof Overrun || nested instanceof RangeError) return this.explain(nested);
      cause = "error with a value whose '__tostring' fails";
    }
    const position = POSITION_PREFIX.exec(cause);
    return new HookError("runtime", position ? at(cause.slice(position[0].length), position[1]) : at(cause));
  }

  private describeRaised(value: Value): string {
    if (typeof value === "object" && this.machine.metamethod(value, "__tostring") !== undefined) {
      return display(this.machine, value);
    }
    return toText(value, this.meter) ?? `error with a ${typeName(value)} value`;
  }
}
