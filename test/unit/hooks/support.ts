import { DEFAULT_HOOK_LIMITS, HookError } from "../../../src/hooks/hook.js";
import { createLuaEngine } from "../../../src/hooks/index.js";
import { Script } from "../../../src/hooks/script.js";

export const bytes = (text) => Buffer.from(text).toString("latin1");

export function hostWith({ config = {}, random = 0.5 } = {}) {
  const values = new Map(Object.entries(config));
  return { config: (key) => values.get(key), random: () => random };
}

/** Runs a script's `main` and returns its result as it is: a string is still bytes. */
export function runMain(source, limits = {}, host = hostWith()) {
  return new Script(source, "main", host, { ...DEFAULT_HOOK_LIMITS, ...limits }).call(undefined);
}

const JOIN =
  "local function join(...) local t = table.pack(...) " +
  "for i = 1, t.n do t[i] = tostring(t[i]) end return table.concat(t, ' ') end";

/** A script whose `main` gives every result of the body as text. The body starts on line 1. */
export const wrap = (body) => `${JOIN} function main() return join((function(...) ${body}\nend)()) end`;

export const evaluate = (body, host = hostWith()) =>
  Buffer.from(runMain(wrap(body), {}, host), "latin1").toString();

export function failureOf(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof HookError) return { kind: error.kind, message: error.message };
    throw error;
  }
  throw new Error("expected a HookError");
}

const engineWith = (limits) => createLuaEngine({ ...DEFAULT_HOOK_LIMITS, ...limits });
const headerBytes = (headers) => Object.entries(headers).flat().map(bytes);

export const enqueueHook = (source, limits = {}, host = hostWith()) =>
  engineWith(limits).compileEnqueue(source, host);
export const failureHook = (source, host = hostWith()) => engineWith({}).compileFailure(source, host);

export const enqueueInput = (headers = {}) => ({
  queue: "orders",
  headers: headerBytes(headers),
  payloadSize: 42,
});

export const failureInput = ({ headers = {}, error = "boom", attempts = 1 } = {}) => ({
  queue: "orders",
  id: "id-1",
  headers: headerBytes(headers),
  error,
  attempts,
});
