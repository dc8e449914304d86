/** Makes src/index.ts serve `require` and `import` alike, over the one copy of the SDK in dist/client. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { transform } from "esbuild";

const folder = fileURLToPath(new URL("../dist/src", import.meta.url));

function compiled(name: string): string {
  const text = readFileSync(join(folder, name), "utf8");
  return text.replaceAll("../clients/typescript/src/index.js", "../client/index.js");
}

const { code } = await transform(compiled("index.js"), {
  format: "cjs",
  platform: "node",
  target: "node20",
  define: { "import.meta.url": "moduleUrl" },
  banner: '"use strict";\nconst moduleUrl = require("node:url").pathToFileURL(__filename);',
});
const files = {
  "index.cjs": code,
  "index.d.cts": compiled("index.d.ts"),
  "index.mjs": 'export * from "../client/index.mjs";\nexport { startBroker } from "./index.cjs";\n',
  "index.d.mts": 'export * from "./index.cjs";\n',
};
for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
