/**
 * Bundles the SDK into dist/client (for `fila-broker/client`) and clients/typescript/dist (for
 * `fila-broker-client`). Runs after tsc, whose declarations it reuses.
 */
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const project = fileURLToPath(new URL("..", import.meta.url));
const compiled = join(project, "dist");
const output = join(compiled, "client");
const ENTRY = "clients/typescript/src/index";

/** Copies a module's declarations and all that they import. */
function copyDeclarations(module: string): void {
  const target = join(output, "types", `${module}.d.ts`);
  if (existsSync(target)) return;
  const text = readFileSync(join(compiled, `${module}.d.ts`), "utf8");
  mkdirSync(dirname(target), { recursive: true });
  writeFileSync(target, text);
  for (const [, path] of text.matchAll(/"(\.\.?\/[^"]+)\.js"/g))
    copyDeclarations(join(dirname(module), path));
}

rmSync(output, { recursive: true, force: true });
await build({
  absWorkingDir: project,
  entryPoints: [`${ENTRY}.ts`],
  outfile: join(output, "index.js"),
  tsconfig: "tsconfig.json",
  bundle: true,
  platform: "node",
  target: "node20",
  format: "cjs",
  packages: "external",
  logLevel: "warning",
});
writeFileSync(join(output, "package.json"), '{ "type": "commonjs" }\n');
copyDeclarations(ENTRY);
writeFileSync(join(output, "index.d.ts"), `export * from "./types/${ENTRY}.js";\n`);

// `import` gets a thin cover over the same code, so that `instanceof` works in a program that mixes the two.
const names = Object.keys(createRequire(import.meta.url)(join(output, "index.js")));
writeFileSync(join(output, "index.mjs"), `export { ${names.join(", ")} } from "./index.js";\n`);
writeFileSync(join(output, "index.d.mts"), 'export * from "./index.js";\n');

const standalone = join(project, "clients/typescript/dist");
rmSync(standalone, { recursive: true, force: true });
cpSync(output, standalone, { recursive: true });
