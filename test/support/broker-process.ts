/** Runs the real `fila-server` on a free loopback port, in a scratch folder. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { createDatabase } from "./postgres.js";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));

/** The vitest project chooses the store. A test may still name its own with FILA_STORE_URL, where "" is SQLite. */
export const ON_POSTGRES = process.env.TEST_STORE === "postgres" && !!process.env.TEST_POSTGRES_URL;

export interface BrokerOptions {
  /** The text of fila.toml. */
  toml?: string;
  env?: Record<string, string>;
  args?: string[];
}

export type LogLine = { msg: string; level: number } & Record<string, unknown>;

/** The environment without the settings of whoever runs the tests. Extra authorities also slow every start. */
export function cleanEnv(extra: Record<string, string> = {}): NodeJS.ProcessEnv {
  return {
    ...Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !/^(FILA_|NODE_EXTRA_CA_CERTS)/.test(name)),
    ),
    ...extra,
  };
}

export class BrokerProcess {
  readonly folder = mkdtempSync(join(tmpdir(), "fila-"));
  readonly dataDir = join(this.folder, "data");
  readonly logs: LogLine[] = [];
  addr = "127.0.0.1:0";
  child!: ChildProcess;
  private storeUrl: string | undefined;
  private options: BrokerOptions = {};

  static async start(options: BrokerOptions = {}): Promise<BrokerProcess> {
    const broker = new BrokerProcess();
    try {
      await broker.start(options);
    } catch (error) {
      await broker.dispose();
      throw error;
    }
    return broker;
  }

  /** Starts again on the same port and data. Rejects with the broker's stderr if it exits first. */
  async start(options: BrokerOptions = this.options): Promise<void> {
    this.options = options;
    const env = { ...options.env };
    if (ON_POSTGRES) env.FILA_STORE_URL ??= this.storeUrl ??= await createDatabase();
    writeFileSync(join(this.folder, "fila.toml"), options.toml ?? "");
    const args = [join(PROJECT, "bin/fila-server"), "--listen", this.addr, ...(options.args ?? [])];
    const child = spawn(process.execPath, args, { cwd: this.folder, env: cleanEnv(env) });
    this.child = child;
    let stderr = "";
    child.stderr.on("data", (chunk) => {
      stderr += chunk;
    });
    return new Promise((resolve, reject) => {
      child.once("close", (code) => reject(new Error(`fila-server exited with ${code}: ${stderr}`)));
      createInterface({ input: child.stdout }).on("line", (text) => {
        const line: LogLine = text.startsWith("{") ? JSON.parse(text) : { msg: text, level: 0 };
        this.logs.push(line);
        child.emit("log", line);
        if (line.msg !== "listening") return;
        this.addr = line.addr as string;
        resolve();
      });
    });
  }

  /** The first log line, past or future, whose message matches. `from` passes over that many lines. */
  async logged(pattern: RegExp, from = 0): Promise<LogLine> {
    for (;;) {
      const line = this.logs.slice(from).find(({ msg }) => pattern.test(msg));
      if (line) return line;
      await once(this.child, "log");
    }
  }

  /** Resolves with the exit code, or null after a kill. */
  async stop(signal: NodeJS.Signals = "SIGTERM"): Promise<number | null> {
    const { child } = this;
    if (child.exitCode === null && child.signalCode === null) {
      child.kill(signal);
      await once(child, "close");
    }
    return child.exitCode;
  }

  async restart(signal: NodeJS.Signals = "SIGTERM", options?: BrokerOptions): Promise<void> {
    await this.stop(signal);
    await this.start(options);
  }

  async dispose(): Promise<void> {
    await this.stop("SIGKILL");
    rmSync(this.folder, { recursive: true, force: true });
  }
}
