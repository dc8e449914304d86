/** What `fila-broker` exports: the SDK, and a broker to run inside your own program or tests. */
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import type { ThreadEvent, ThreadOptions } from "./server/embedded.js";

export * from "../clients/typescript/src/index.js";

export interface BrokerOptions {
  /** `HOST:PORT`. Default: a free loopback port. */
  listenAddr?: string;
  /** Where to keep the database. Default: a temporary folder, which `close` removes. */
  dataDir?: string;
  /** Turns API keys on. This key may do everything. */
  bootstrapApiKey?: string;
  /** For encrypted queues, in the form of FILA_ENCRYPTION_KEY. */
  encryptionKey?: string;
  /** A fila.toml, for every other setting. The options here beat it. Default: none is read. */
  configFile?: string;
  /** `console` or a pino logger will do. Default: no logs. */
  logger?: Record<"info" | "warn" | "error", (details: object, message: string) => void>;
}

export interface RunningBroker extends AsyncDisposable {
  /** The bound `HOST:PORT`, for `FilaClient.connect`. */
  readonly addr: string;
  /** Resolves when the broker has stopped. Rejects if it had to, as when its storage fails. */
  readonly done: Promise<void>;
  /** Finishes commits, disconnects every client and frees the port. Settles as `done` does. */
  close(): Promise<void>;
}

const TEXT_OPTIONS = ["listenAddr", "dataDir", "bootstrapApiKey", "encryptionKey", "configFile"];

function checkOptions(options: BrokerOptions): void {
  if (typeof options !== "object" || options === null) throw new TypeError("the options must be an object");
  for (const [name, value] of Object.entries(options)) {
    if (name === "logger") {
      if (
        value !== undefined &&
        ["info", "warn", "error"].some((level) => typeof value?.[level] !== "function")
      )
        throw new TypeError("logger must have the methods info, warn and error");
    } else if (!TEXT_OPTIONS.includes(name)) {
      throw new TypeError(`unknown option ${name}; the options are ${TEXT_OPTIONS.join(", ")} and logger`);
    } else if (value !== undefined && (typeof value !== "string" || value.trim() === "")) {
      throw new TypeError(`${name} must be a string that is not empty`);
    }
  }
}

/**
 * Resolves once the broker is listening. It runs on a thread of its own, so the caller's busy event loop, fake
 * timers or module mocks do not reach it.
 */
export async function startBroker(options: BrokerOptions = {}): Promise<RunningBroker> {
  checkOptions(options);
  const { logger, ...settings } = options;
  const thread = new Worker(new URL("./server/embedded.js", import.meta.url), {
    workerData: settings satisfies ThreadOptions,
    // The host's own flags, such as --input-type, may not be valid for a worker.
    execArgv: [],
  });
  const done = once(thread, "exit").then(() => {});
  const addr = await new Promise<string>((resolve, reject) => {
    done.catch(reject);
    thread.on("message", (event: ThreadEvent) => {
      if ("addr" in event) resolve(event.addr);
      else logger?.[event.level](event.details, event.message);
    });
  });
  const close = (): Promise<void> => {
    thread.postMessage("close");
    return done;
  };
  return { addr, done, close, [Symbol.asyncDispose]: close };
}
