import { setTimeout } from "node:timers/promises";
import type { Command } from "commander";
import { withAdmin, withClient } from "./connection.js";
import { report, wantsJson } from "./output.js";
import { Screen } from "./screen.js";
import { interruption } from "./signals.js";
import { Sampler } from "./top-sample.js";
import { TopSession } from "./top-session.js";
import { layOut } from "./top-view.js";
import { durationFrom } from "./values.js";

/** A lost broker shows on the screen soon, and quitting waits for no reply. */
const LIVE = { reconnect: true, reconnectWaitMs: 2000, closeTimeoutMs: 0 };
const UNBOUNDED = { rows: Number.POSITIVE_INFINITY, columns: Number.POSITIVE_INFINITY };

async function snapshot(command: Command, queue: string | undefined, intervalMs: number): Promise<void> {
  const sample = await withAdmin(command, async (admin) => {
    const sampler = new Sampler(admin);
    await sampler.take(queue);
    await setTimeout(intervalMs);
    return sampler.take(queue);
  });
  const lines = layOut(sample, UNBOUNDED).map(({ text }) => text);
  await report(command, sample, lines);
}

export function addTopCommand(program: Command): void {
  program
    .command("top [queue]")
    .description("watch live rates, tenants' shares and buckets; one snapshot when not on a terminal")
    .option("--interval <duration>", "the time between readings (default: 1s)", durationFrom(100))
    .action(
      async (queue: string | undefined, { interval = 1000 }: { interval?: number }, command: Command) => {
        if (wantsJson(command) || !Screen.available) return snapshot(command, queue, interval);
        await withClient(
          command,
          ({ admin }) => new TopSession(admin, queue).run(interval, interruption()),
          LIVE,
        );
      },
    );
}
