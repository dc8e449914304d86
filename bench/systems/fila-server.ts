import { once } from "node:events";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { Daemon, LOOPBACK } from "../harness/daemon.js";
import { BUNDLES, PROJECT } from "../harness/paths.js";
import type { Trial } from "../scenarios/scenario.js";

export const DISK_LEFT_PERCENT = 10;

export interface ServerOptions {
  /** The text of fila.toml. */
  toml?: string;
  /** Needed by `heapMegabytes`. */
  heapProbe?: boolean;
}

/** The real `fila-server`, on the trial's folder. */
export class FilaServer {
  private constructor(
    private readonly trial: Trial,
    readonly daemon: Daemon,
    readonly address: string,
  ) {}

  static async start(trial: Trial, { toml = "", heapProbe = false }: ServerOptions): Promise<FilaServer> {
    const { folder, profileDir } = trial;
    writeFileSync(join(folder, "fila.toml"), toml);
    const flags = heapProbe ? ["--expose-gc"] : [];
    if (profileDir) flags.push("--cpu-prof", `--cpu-prof-dir=${join(profileDir, "broker")}`);
    if (flags.length > 0) flags.push(`--import=${pathToFileURL(join(BUNDLES, "preload.js"))}`);
    const args = [...flags, join(PROJECT, "bin/fila-server"), "--listen", `${LOOPBACK}:0`];
    const daemon = new Daemon(folder, process.execPath, args, {}, heapProbe);
    const [line] = await daemon.logged(/^.*"msg":"listening".*\n/m);
    return new FilaServer(trial, daemon, JSON.parse(line).addr);
  }

  /** The main thread's heap and array buffers, after a full collection. */
  async heapMegabytes(): Promise<number> {
    this.daemon.child.send("heap");
    const [bytes] = await once(this.daemon.child, "message");
    return bytes / 1e6;
  }

  /** Waits, within reason, for the data folder to shrink. Returns the percentage of `fullMegabytes` that is left. */
  async diskGivenBack(fullMegabytes: number): Promise<number> {
    const deadlineMs = performance.now() + (this.trial.small ? 500 : 20_000);
    for (;;) {
      const percent = (100 * this.diskMegabytes()) / fullMegabytes;
      if (percent <= DISK_LEFT_PERCENT || performance.now() > deadlineMs) return percent;
      await sleep(100);
    }
  }

  /** The size of the data folder's files whose names end so. */
  diskMegabytes(suffix = ""): number {
    const dataDir = join(this.trial.folder, "data");
    return readdirSync(dataDir)
      .filter((name) => name.endsWith(suffix))
      .reduce(
        (sum, name) => sum + (statSync(join(dataDir, name), { throwIfNoEntry: false })?.size ?? 0) / 1e6,
        0,
      );
  }
}
