import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import type * as Fila from "../../src/index.js";
import { cleanEnv, PROJECT } from "../support/broker-process.js";
import { scratchFolder } from "../support/scratch.js";
import { connectForTest } from "../unit/sdk/support/scene.js";

const { startBroker } = createRequire(import.meta.url)("fila-broker") as typeof Fila;

async function started(options?: Fila.BrokerOptions) {
  const broker = await startBroker(options);
  onTestFinished(() => broker.close());
  return broker;
}

test("the manual's example ignores its surroundings, prints no log, leaves nothing and ends", async () => {
  const cwd = scratchFolder();
  const temporary = scratchFolder();
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(PROJECT, join(cwd, "node_modules/fila-broker"));
  writeFileSync(join(cwd, "fila.toml"), "not TOML");
  const manual = readFileSync(join(PROJECT, "docs/sdk.md"), "utf8");
  const example = /```ts\n(import [^\n]*startBroker.*?)```/s.exec(manual)?.[1] ?? "";
  const env = cleanEnv({
    TMPDIR: temporary,
    FILA_BOOTSTRAP_APIKEY: "k",
    FILA_DATA_DIR: "d",
    FILA_CONFIG: "c",
  });
  const args = ["--input-type=module", "-e", example];
  const printed = await promisify(execFile)(process.execPath, args, { cwd, env, timeout: 50_000 });
  expect(printed).toEqual({ stdout: "hello\n", stderr: "" });
  expect([readdirSync(cwd), readdirSync(temporary)]).toEqual([["fila.toml", "node_modules"], []]);
});

test("a named folder is kept, and keys, encryption and the logger apply", async () => {
  const logged: string[] = [];
  const note = (_details: object, message: string) => void logged.push(message);
  const options = { dataDir: scratchFolder(), bootstrapApiKey: "secret", encryptionKey: "ab".repeat(32) };
  const first = await started({ ...options, logger: { info: note, warn: note, error: note } });
  expect(logged).toContain("listening");
  await expect(connectForTest(first.addr)).rejects.toMatchObject({ code: "UNAUTHENTICATED" });
  const client = await connectForTest(first.addr, { apiKey: "secret" });
  await client.admin.createQueue("q", { encrypt: true });
  await client.enqueue("q", null, "kept");
  await expect(startBroker(options)).rejects.toThrow(/another broker.*set dataDir/);
  await expect(startBroker({ listenAddr: first.addr })).rejects.toThrow(/in use.*with listenAddr/);

  await Promise.all([first.close(), first.close(), first.done]);
  await started({ ...options, listenAddr: first.addr });
  expect(`${(await client.receive("q"))[0].payload}`).toBe("kept");
});

test("a settings file applies, its data folder included", async () => {
  const folder = scratchFolder();
  const configFile = join(folder, "fila.toml");
  writeFileSync(configFile, '[store]\ndata_dir = "here"\n[limits]\nmax_payload_bytes = 2');
  const broker = await started({ configFile });
  const client = await connectForTest(broker.addr);
  await client.admin.createQueue("q");
  await expect(client.enqueue("q", null, "abc")).rejects.toMatchObject({ code: "LIMIT_EXCEEDED" });
  await broker.close();
  expect(existsSync(join(folder, "here/fila.db"))).toBe(true);
});

test.each([
  [{ port: 1 }, "unknown option port"],
  [{ bootstrapApiKey: "" }, "bootstrapApiKey must be a string"],
  [{ logger: {} }, "logger must have"],
  [{ listenAddr: "5555" }, /^listenAddr must be HOST:PORT/],
  [{ encryptionKey: "short" }, /^encryptionKey must be 32 bytes/],
  [null, "must be an object"],
])("%j is refused", async (options, error) => {
  await expect(startBroker(options as Fila.BrokerOptions)).rejects.toThrow(error);
});
