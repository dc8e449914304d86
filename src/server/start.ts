/** The one place that wires the listener to what stands behind it. */
import { renameSync, writeFileSync } from "node:fs";
import type { Log } from "../broker/environment.js";
import { isOpenToAll } from "./addresses.js";
import { BufferBudget } from "./buffer-budget.js";
import { Listener } from "./listener.js";
import type { Role, RoleContext } from "./role.js";
import type { Settings } from "./settings.js";
import { loadTls, validities } from "./tls.js";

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

/** Each store's driver is loaded only if it is used. */
async function openRole(context: RoleContext): Promise<Role> {
  const { postgres } = context.settings.store;
  if (!postgres) return (await import("./sqlite-role.js")).openSqliteRole(context);
  return new (await import("./cluster/postgres-role.js")).PostgresRole(context, postgres);
}

/** Rejects with an error that is fit to show an operator, and leaves nothing open. */
export async function startServer(settings: Settings, log: Log): Promise<RunningServer> {
  const { fibp, limits } = settings;
  const startedAtMs = performance.now();
  const tls = settings.tls && loadTls(settings.tls);
  // Only a warning, since the clock may be what is wrong.
  for (const { state, text } of settings.tls ? validities(settings.tls, Date.now()) : []) {
    if (state !== "valid") log.warn({}, `[tls] ${text}; handshakes fail outside a certificate's dates`);
  }
  let onFailure: (error: Error) => void = () => {};
  const failed = new Promise<Error>((resolve) => {
    onFailure = resolve;
  });

  const context = { settings, log, onFailure, budget: new BufferBudget(limits.maxBufferedBytes) };
  const role = await openRole(context);
  const listener = new Listener(context, role, tls);
  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    role.drain();
    await listener.close();
    await role.close();
  };

  try {
    const addr = await listener.listen(fibp.host, fibp.port).catch((error: NodeJS.ErrnoException) => {
      throw new Error(
        `cannot listen on ${fibp.host}:${fibp.port}: ${LISTEN_ADVICE[error.code ?? ""] ?? error.message}`,
      );
    });
    await role.start(listener, addr);
    listener.open();
    if (isOpenToAll(addr, settings)) {
      log.warn(
        { addr },
        "listening beyond loopback without auth: anyone who can reach this port controls the broker; set FILA_BOOTSTRAP_APIKEY",
      );
    }
    if (fibp.portFile !== undefined) writePortFile(fibp.portFile, addr);
    const startMs = Math.round(performance.now() - startedAtMs);
    log.info(
      { addr, ...role.details, tls: tls !== undefined, auth: settings.auth !== undefined, startMs },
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
