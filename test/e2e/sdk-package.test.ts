import { execFile } from "node:child_process";
import { mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { beforeAll, expect, test } from "vitest";
import { PROJECT } from "../support/broker-process.js";
import { useScene } from "../unit/sdk/support/scene.js";

const scene = useScene();
const run = promisify(execFile);
let app: string;

async function runInApp(file: string, source: string, ...args: string[]) {
  writeFileSync(join(app, file), source);
  // The timeout fails a process that something keeps alive.
  const { stdout, stderr } = await run(process.execPath, [...args, file], { cwd: app, timeout: 50_000 });
  return stdout + stderr;
}

// The packed SDK beside nothing but its declared dependencies, as an install would leave it.
beforeAll(async () => {
  app = join(scene.broker.folder, "app");
  const modules = join(app, "node_modules");
  mkdirSync(modules, { recursive: true });
  const pack = ["pack", "--json", "--ignore-scripts", join(PROJECT, "clients/typescript")];
  const [{ filename }] = JSON.parse((await run("npm", pack, { cwd: app })).stdout);
  await run("tar", ["xzf", filename], { cwd: app });
  const { dependencies } = JSON.parse(readFileSync(join(app, "package/package.json"), "utf8"));
  renameSync(join(app, "package"), join(modules, "fila-broker-client"));
  for (const name of [...Object.keys(dependencies), "@types"]) {
    symlinkSync(join(PROJECT, "node_modules", name), join(modules, name));
  }
  symlinkSync(PROJECT, join(modules, "fila-broker"));
});

test.each(["fila-broker-client", "fila-broker/client"])(
  "%s is the same for import and require, and lets the process end after close",
  async (name) => {
    const queue = await scene.queue(0, { visibilityTimeoutMs: 600_000 });
    const source = `
      import { createRequire } from "node:module";
      import { FilaClient } from "${name}";
      const { QueueNotFoundError } = createRequire(import.meta.url)("${name}");
      const client = await FilaClient.connect("${scene.broker.addr}", { closeTimeoutMs: 600000 });
      console.log(await client.admin.getStats("missing").catch((error) => error instanceof QueueNotFoundError));
      await client.enqueueMany(["a", "b", "c"].map((payload) => ({ queue: "${queue}", payload })));
      await new Promise((resolve) => client.work("${queue}", resolve, { prefetch: 1 }));
      client.consume("${queue}").next();
      client.receive("${queue}.dlq", { waitMs: 600000 });
      await client[Symbol.asyncDispose]();`;
    expect(await runInApp("main.mjs", source)).toBe("true\n");
  },
);

test("the manual's first example runs", async () => {
  const example = /```ts\n(.*?)```/s.exec(readFileSync(join(PROJECT, "docs/sdk.md"), "utf8"))?.[1] ?? "";
  expect(await runInApp("example.mjs", example.replace("localhost:5555", scene.broker.addr))).toBe(
    "acme hello\n",
  );
});

test("its types serve ES modules and CommonJS", async () => {
  const source = `
    import { FilaClient, type QueueInfo } from "fila-broker-client";
    export async function use(): Promise<QueueInfo[]> {
      await using client = await FilaClient.connect();
      client.work("q", (message, { signal }) => message.payload.length + signal.reason);
      client.work("q", (messages) => messages.map((message) => message.id), { batchSize: 2 });
      // @ts-expect-error
      await client.enqueue("q", null, 5);
      return client.admin.listQueues();
    }`;
  writeFileSync(join(app, "use.cts"), source);
  const flags = "--noEmit --strict --types node --module node16 --lib es2022 --skipDefaultLibCheck".split(
    " ",
  );
  expect(
    await runInApp("use.mts", source, join(PROJECT, "node_modules/typescript/bin/tsc"), ...flags, "use.cts"),
  ).toBe("");
});
