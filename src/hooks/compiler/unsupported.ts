import { refusal } from "./refusal.js";
import type { Located } from "./syntax.js";

/** What Lua 5.4 has and hooks do not. A script that used one would otherwise fail later, on a message. */
const UNSUPPORTED_NAMES = new Set([
  ...["collectgarbage", "dofile", "load", "loadfile", "print", "require", "warn"],
  ...["coroutine", "debug", "io", "os", "package", "utf8"],
  ...["string.dump", "string.pack", "string.packsize", "string.unpack"],
  ...["math.maxinteger", "math.mininteger", "math.randomseed", "math.type", "math.ult"],
]);

export const UNSUPPORTED_METAMETHODS: readonly string[] = ["__close", "__gc", "__mode"];

export function unsupported(name: string): string {
  return `'${name}' is not supported in hooks`;
}

export function refuseUnsupportedField(name: string, where: Located): void {
  if (UNSUPPORTED_METAMETHODS.includes(name)) throw refusal(where, unsupported(name));
}

/** Tracks globals such as `os` and library fields such as `math.type`. A script may define its own. */
export class GlobalNames {
  private readonly firstReads = new Map<string, Located>();
  private readonly assigned = new Set<string>();

  read(name: string, where: Located): void {
    if (UNSUPPORTED_NAMES.has(name) && !this.firstReads.has(name)) this.firstReads.set(name, where);
  }

  assign(name: string): void {
    this.assigned.add(name);
  }

  refuseUnsupported(): void {
    for (const [name, where] of this.firstReads) {
      if (!this.assigned.has(name)) throw refusal(where, unsupported(name));
    }
  }
}
