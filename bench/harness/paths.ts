import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** The same from this folder and from the bundle in bench/dist. */
export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
export const BENCH = join(PROJECT, "bench");
export const BUNDLES = join(BENCH, "dist");
export const BUILT_SDK = join(PROJECT, "dist/client/index.mjs");
