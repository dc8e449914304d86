/** The one place that wires the store, the hooks, the broker and the listener together. */
import { renameSync, writeFileSync } from "node:fs";
import { Broker } from "../broker/broker.js";
import { type Log, realEnvironment } from "../broker/environment.js";
import { QuietLog } from "../broker/quiet-log.js";
import { createLuaEngine } from "../hooks/index.js";
import { SqliteStore } from "../store/sqlite/sqlite-store.js";
import { isOpenToAll } from "./addresses.js";
import { ApiKeys } from "./api-keys.js";
import { BufferBudget } from "./buffer-budget.js";
import { Listener } from "./listener.js";
import type { Settings } from "./settings.js";
import { loadTls } from "./tls.js";

export interface RunningServer {
  /** The bound `host:port`. */
  addr: string;
  /** Finishes commits, says goodbye to every client and closes the store. */
  close(): Promise<void>;
  /** Resolves if the broker cannot go on. */
  failed: Promise<Error>;
}

const LISTEN_ADVICE: Record<string, string> = {
  EADDRINUSE: "the port is in use; stop what is using it, or choose another with --listen",
  EADDRNOTAVAIL: "this machine has no such address",
  EACCES: "this user may not use that port",
  ENOTFOUND: "the host name is unknown",
};

/** Rejects with an error that is fit to show an operator, and leaves nothing open. */
export async function startServer(settings: Settings, log: Log): Promise<RunningServer> {
  const { fibp, limits, encryptionKeys } = settings;
  const startedAtMs = performance.now();
  const tls = settings.tls && loadTls(settings.tls);
  let onFailure: (error: Error) => void = () => {};
  const failed = new Promise<Error>((resolve) => {
    onFailure = resolve;
  });
  const upkeepLog = new QuietLog(log, "warn");
  const onTrouble = (error: Error): void =>
    upkeepLog.report(performance.now(), { error: error.message }, "storage upkeep failed");

  const store = SqliteStore.open({ ...settings.store, onTrouble, onFailure });
  let broker: Broker | undefined;
  let listener: Listener | undefined;
  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    broker?.drain();
    await listener?.close();
    await broker?.close();
    await store.close();
  };

  try {
    broker = await Broker.open({
      settings: {
        ...limits,
        ...settings.scheduler,
        maxFrameBytes: fibp.maxFrameBytes,
        cacheBytes: settings.store.cacheBytes,
        encryptionKeys,
      },
      store,
      hooks: createLuaEngine(settings.lua),
      environment: realEnvironment,
      log,
    });
    const keys = new ApiKeys(broker, settings.auth?.bootstrapApiKey);
    listener = new Listener(
      { settings, broker, keys, budget: new BufferBudget(limits.maxBufferedBytes), log },
      tls,
    );
    const addr = await listener.listen(fibp.host, fibp.port).catch((error: NodeJS.ErrnoException) => {
      throw new Error(
        `cannot listen on ${fibp.host}:${fibp.port}: ${LISTEN_ADVICE[error.code ?? ""] ?? error.message}`,
      );
    });
    if (isOpenToAll(addr, settings)) {
      log.warn(
        { addr },
        "listening beyond loopback without auth: anyone who can reach this port controls the broker; set FILA_BOOTSTRAP_APIKEY",
      );
    }
    if (fibp.portFile !== undefined) writePortFile(fibp.portFile, addr);
    const messages = broker.core.scheduler.slots.count;
    const startMs = Math.round(performance.now() - startedAtMs);
    log.info(
      {
        addr,
        dataDir: settings.store.dataDir,
        tls: tls !== undefined,
        auth: keys.enabled,
        messages,
        startMs,
      },
      "listening",
    );
    return { addr, failed, close: () => (closing ??= close()) };
  } catch (error) {
    await close();
    throw error;
  }
}

/** By a rename, so that whoever waits for the file never reads half of it. */
function writePortFile(path: string, addr: string): void {
  try {
    writeFileSync(`${path}.${process.pid}`, addr);
    renameSync(`${path}.${process.pid}`, path);
  } catch (error) {
    throw new Error(`cannot write FILA_FIBP_PORT_FILE: ${(error as Error).message}`);
  }
}
