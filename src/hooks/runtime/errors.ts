import type { Value } from "./values.js";

// None of these extends Error: a JavaScript stack trace costs more than a whole hook and says nothing of the script.

/** A Lua error raised by an operator or the library. Whoever catches it adds the script's line. */
export class Fault {
  constructor(readonly message: string) {}
}

/** A Lua error raised by the script, with `error` or `assert`. */
export class Raised {
  constructor(readonly value: Value) {}
}

/** A spent budget. It is not a Lua error, so `pcall` lets it through. */
export class Overrun {
  constructor(readonly message: string) {}
}
