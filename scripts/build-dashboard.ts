/** Bundles the dashboard, with its libraries, into the three files in dist/dashboard that the broker serves. */
import { copyFileSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const project = fileURLToPath(new URL("..", import.meta.url));
const source = join(project, "src/dashboard");
const output = join(project, "dist/dashboard");

// The bundle holds copies of these, and their licences ask that the notices go with every copy.
const notices = ["preact", "uplot"].map(
  (name) => `/*! ${name}\n${readFileSync(join(project, "node_modules", name, "LICENSE"), "utf8")}*/`,
);

rmSync(output, { recursive: true, force: true });
await build({
  absWorkingDir: source,
  entryPoints: [
    { in: "main.tsx", out: "app" },
    { in: "styles/app.css", out: "app" },
  ],
  outdir: join(output, "assets"),
  bundle: true,
  minify: true,
  format: "esm",
  target: ["chrome123", "firefox120", "safari17.5"],
  footer: { js: notices.join("\n") },
  logLevel: "warning",
});
copyFileSync(join(source, "index.html"), join(output, "index.html"));
