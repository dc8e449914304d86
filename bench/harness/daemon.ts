import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { openSync, readFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const LOOPBACK = "127.0.0.1";
const START_TIMEOUT_MS = 120_000;
const POLL_MS = 5;

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, LOOPBACK);
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** Debian puts servers in sbin, which is not on an ordinary user's path. */
const PATH = `${process.env.PATH}:/usr/sbin`;

/** Undefined if the command is not installed. */
export function versionOf(command: string): string | undefined {
  const { stdout } = spawnSync(command, ["--version"], { encoding: "utf8", env: { PATH } });
  return /\d+\.\d+(\.\d+)?/.exec(stdout ?? "")?.[0];
}

/** A server's process. It stays in the trial's process group, which the runner kills when the trial ends. */
export class Daemon {
  readonly child: ChildProcess;
  private readonly logFile: string;
  private stopping = false;

  /** It gets none of the user's environment, so no setting of theirs reaches it. */
  constructor(
    folder: string,
    command: string,
    args: string[],
    env: Record<string, string> = {},
    ipc = false,
  ) {
    const name = basename(command);
    this.logFile = join(folder, `${name}.log`);
    const log = openSync(this.logFile, "w");
    this.child = spawn(command, args, {
      cwd: folder,
      env: { PATH, HOME: folder, LANG: "C.UTF-8", ...env },
      stdio: ["ignore", log, log, ipc ? "ipc" : "ignore"],
    });
    this.child.once("exit", (code, signal) => {
      if (!this.stopping) throw new Error(`${name} ended with ${code ?? signal}:\n${this.logTail()}`);
    });
  }

  get pid(): number {
    return this.child.pid as number;
  }

  async logged(pattern: RegExp): Promise<RegExpExecArray> {
    const deadlineMs = performance.now() + START_TIMEOUT_MS;
    while (performance.now() < deadlineMs) {
      const match = pattern.exec(readFileSync(this.logFile, "utf8"));
      if (match) return match;
      await sleep(POLL_MS);
    }
    throw new Error(`the server never logged ${pattern}:\n${this.logTail()}`);
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    this.stopping = true;
    if (this.child.kill(signal)) await once(this.child, "exit");
  }

  private logTail(): string {
    return readFileSync(this.logFile, "utf8").slice(-2000);
  }
}
