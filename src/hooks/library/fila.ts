import { fromBytes, toBytes } from "../byte-strings.js";
import type { HookHost } from "../hook.js";
import type { Machine } from "../runtime/machine.js";
import { STRING_BYTES } from "../runtime/meter.js";
import { toText } from "../runtime/numbers.js";
import { LuaTable } from "../runtime/table.js";
import type { Results } from "../runtime/values.js";
import type { Arguments, Library } from "./arguments.js";
import { TextBuilder } from "./text-builder.js";

const JITTER = 0.25;
const BYTES_TRANSCODED_PER_STEP = 8;

export function filaLibrary({ meter }: Machine, host: HookHost): Library {
  return {
    get(args: Arguments): Results {
      const key = args.string(1);
      meter.spend(5 + key.length / BYTES_TRANSCODED_PER_STEP);
      const value = host.config(fromBytes(key));
      if (value === undefined) return undefined;
      meter.spend(5 + value.length / BYTES_TRANSCODED_PER_STEP);
      const bytes = toBytes(value);
      meter.allocate(STRING_BYTES + bytes.length);
      return bytes;
    },
  };
}

function headerOf(args: Arguments, name: string, machine: Machine): string | undefined {
  const headers = machine.index(args.table(1), "headers");
  if (!(headers instanceof LuaTable)) throw args.bad(1, "message expected");
  return toText(machine.index(headers, name), machine.meter);
}

/** Undefined if the pattern names a header that the message lacks. */
function fillPattern(pattern: string, args: Arguments, machine: Machine): string | undefined {
  machine.meter.scan(pattern.length);
  const text = new TextBuilder(machine.meter);
  let copied = 0;
  for (let open = pattern.indexOf("{"); open >= 0; open = pattern.indexOf("{", copied)) {
    const close = pattern.indexOf("}", open);
    if (close < 0) break;
    const value = headerOf(args, pattern.slice(open + 1, close), machine);
    if (value === undefined) return undefined;
    text.add(pattern.slice(copied, open));
    text.add(value);
    copied = close + 1;
  }
  text.add(pattern.slice(copied));
  return text.finish();
}

export function helpersLibrary(machine: Machine, host: HookHost): Library {
  const { meter } = machine;
  return {
    exponential_backoff(args: Arguments): Results {
      const [attempts, baseMs, maxMs] = [args.number(1), args.number(2), args.number(3)];
      // The cap comes before the jitter too, so that retries at the cap still spread out.
      const delayMs = Math.min(baseMs * 2 ** Math.min(Math.max(attempts - 1, 0), 1023), maxMs);
      return Math.min(Math.round(delayMs * (1 - JITTER + 2 * JITTER * host.random())), maxMs);
    },
    max_retries: (args) =>
      LuaTable.ofFields({ action: args.number(1) < args.number(2) ? "retry" : "dlq" }, meter),
    rate_limit_keys(args: Arguments): Results {
      args.table(1);
      const patterns = args.table(2);
      const keys: string[] = [];
      for (let position = 1; position <= patterns.length; position++) {
        meter.spend(2);
        const pattern = patterns.get(position, meter);
        if (pattern === undefined) continue;
        if (typeof pattern !== "string") throw args.bad(2, `pattern ${position} is not a string`);
        const key = fillPattern(pattern, args, machine);
        if (key !== undefined) keys.push(key);
      }
      return LuaTable.ofList(keys, meter);
    },
    tenant_route: (args) =>
      LuaTable.ofFields({ fairness_key: headerOf(args, args.string(2), machine) || "default" }, meter),
  };
}
