import { MAX_SCRIPT_BYTES } from "../../wire/limits.js";
import { toBytes } from "../byte-strings.js";
import { HookError } from "../hook.js";
import { Emitter } from "./emitter.js";
import { parseScript } from "./parse.js";
import type { Program } from "./program.js";
import { Statements } from "./statements.js";

/** Turns a user's script into Lua that is safe to hand to lua-in-js. Throws HookError. */
export function compile(source: string): Program {
  const sizeBytes = Buffer.byteLength(source);
  if (sizeBytes > MAX_SCRIPT_BYTES) {
    throw new HookError("script", `the script has ${sizeBytes} bytes, and the limit is ${MAX_SCRIPT_BYTES}`);
  }
  const script = parseScript(toBytes(source));
  const emitter = new Emitter(script);
  emitter.defineFunction({ where: script.chunk, parameters: [], isVararg: true }, () =>
    new Statements(emitter).emitBlock(script.chunk.body),
  );
  return emitter.finish();
}
