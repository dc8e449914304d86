import { toMessage } from "../byte-strings.js";
import { HookError } from "../hook.js";
import type { Located } from "./syntax.js";

const MAX_CAUSE_BYTES = 300;

export function refusal(where: Located | number, cause: string): HookError {
  const line = typeof where === "number" ? where : where.loc.start.line;
  return new HookError("script", `line ${line}: ${toMessage(cause, MAX_CAUSE_BYTES)}`);
}

/** Most of these limits are Lua's own. All keep compile time and the JavaScript stack in bounds. */
export function requireAtMost(limit: number, count: number, what: string, where: Located): void {
  if (count > limit) throw refusal(where, `too many ${what} (the limit is ${limit})`);
}
