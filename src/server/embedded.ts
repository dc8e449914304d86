/** The thread behind `startBroker`. It ends when told to, and throws if the broker cannot start or go on. */
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import type { Log } from "../broker/environment.js";
import type { BrokerOptions } from "../index.js";
import { loadSettings } from "./settings.js";
import { startServer } from "./start.js";

export type ThreadOptions = Omit<BrokerOptions, "logger">;
export type ThreadEvent = { addr: string } | { level: keyof Log; details: object; message: string };

/** The broker's errors name flags and variables, which this caller does not have. */
const OPTION_NAMES: [theirs: RegExp, ours: keyof ThreadOptions][] = [
  [/(fibp\.listen_addr from )?--listen/g, "listenAddr"],
  [/FILA_DATA_DIR/g, "dataDir"],
  [/FILA_BOOTSTRAP_APIKEY/g, "bootstrapApiKey"],
  [/FILA_ENCRYPTION_KEY/g, "encryptionKey"],
];

const host = parentPort as MessagePort;
const tell = (event: ThreadEvent): void => host.postMessage(event);
const reworded = (text: string): string =>
  OPTION_NAMES.reduce((result, [theirs, ours]) => result.replace(theirs, ours), text);
const relay = (level: keyof Log) => (details: object, message: string) =>
  tell({ level, details, message: reworded(message) });
const log: Log = { info: relay("info"), warn: relay("warn"), error: relay("error") };

async function serve(options: ThreadOptions, spareFolder: string | undefined): Promise<void> {
  const { listenAddr, dataDir, bootstrapApiKey, encryptionKey, configFile = false } = options;
  const { settings, warnings } = loadSettings({
    configFile,
    defaults: { listenAddr: "127.0.0.1:0", dataDir: spareFolder },
    overrides: { listenAddr, dataDir },
    env: { FILA_BOOTSTRAP_APIKEY: bootstrapApiKey, FILA_ENCRYPTION_KEY: encryptionKey },
    cwd: process.cwd(),
  });
  for (const warning of warnings) log.warn({}, warning);
  const server = await startServer(settings, log);
  tell({ addr: server.addr });
  const cause = await Promise.race([server.failed, once(host, "message").then(() => undefined)]);
  if (cause === undefined) return server.close();
  log.error({ err: cause }, "the broker cannot go on");
  await server.close().catch((error) => log.error({ err: error }, "the broker did not stop cleanly"));
  throw new Error(`the broker stopped: ${cause.message}`);
}

const options: ThreadOptions = workerData;
const spareFolder = options.dataDir === undefined ? mkdtempSync(join(tmpdir(), "fila-")) : undefined;
try {
  await serve(options, spareFolder);
} catch (error) {
  throw new Error(reworded((error as Error).message));
} finally {
  if (spareFolder) rmSync(spareFolder, { recursive: true, force: true });
}
// In a worker this ends only the thread.
process.exit();
