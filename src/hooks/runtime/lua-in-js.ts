import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { compileFunction } from "node:vm";
import type * as LuaInJs from "lua-in-js";

/**
 * lua-in-js files the syntax tree of everything it compiles in module-level Maps and never empties them, so
 * each queue update would leak. Loading it with a Map class of our own is the only way to reach them.
 */
function loadLuaInJs(): { library: typeof LuaInJs; treeMaps: Map<unknown, unknown>[] } {
  const path = createRequire(import.meta.url).resolve("lua-in-js");
  const treeMaps: Map<unknown, unknown>[] = [];
  let isLoading = true;
  class RecordedMap extends Map<unknown, unknown> {
    constructor(entries?: Iterable<readonly [unknown, unknown]>) {
      super(entries);
      if (isLoading) treeMaps.push(this);
    }
  }
  const library = {};
  const load = compileFunction(readFileSync(path, "utf8"), ["exports", "require", "Map"], { filename: path });
  load(library, createRequire(path), RecordedMap);
  isLoading = false;
  return { library: library as typeof LuaInJs, treeMaps };
}

const { library, treeMaps } = loadLuaInJs();

/** What emitted Lua may index with `[]`: lua-in-js calls `get` and `set` on its own tables. */
export const Indexable = library.Table as unknown as new () => object;

/** Runs emitted Lua in an environment of its own, with each binding as a local. */
export function execute(lua: string, bindings: Readonly<Record<string, object>>): void {
  const environment = library.createEnv();
  let locals = "";
  for (const [name, binding] of Object.entries(bindings)) {
    environment.loadLib(name, binding as LuaInJs.Table);
    locals += `local ${name} = ${name}\n`;
  }
  try {
    environment.parse(locals + lua).exec();
  } finally {
    for (const map of treeMaps) map.clear();
  }
}
