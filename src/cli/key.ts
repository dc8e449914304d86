import type { Command } from "commander";
import type { KeyOverrides } from "../../clients/typescript/src/index.js";
import { plural } from "../text/plural.js";
import { MAX_WEIGHT } from "../wire/limits.js";
import { withAdmin } from "./connection.js";
import { UsageError } from "./errors.js";
import { report } from "./output.js";
import { MAX_UINT32, wholeNumber } from "./values.js";

const LABELS: Record<keyof KeyOverrides, string> = {
  weight: "weight",
  maxInFlight: "max-in-flight",
  maxDepth: "max-depth",
};

export function addKeyCommands(program: Command): void {
  const group = program.command("key").description("control one fairness key of a queue, backlog included");

  group
    .command("set <queue> <key>")
    .description("override a key's weight or limits")
    .option("--weight <n>", "its share, whatever its messages say", wholeNumber(0, MAX_WEIGHT))
    .option("--max-in-flight <n>", "the most leases that it may hold", wholeNumber(0, MAX_UINT32))
    .option("--max-depth <n>", "the most messages that it may have", wholeNumber(0))
    .option("--no-weight", "remove that override")
    .option("--no-max-in-flight", "remove that override")
    .option("--no-max-depth", "remove that override")
    .action(async (queue: string, key: string, flags: Record<string, number | false>, command: Command) => {
      const changes = Object.entries(flags).map(
        ([name, value]) => [name as keyof KeyOverrides, value || 0] as const,
      );
      if (changes.length === 0) throw new UsageError("give --weight, --max-in-flight or --max-depth");
      const overrides = Object.fromEntries(changes);
      await withAdmin(command, (admin) => admin.setKey(queue, key, overrides));
      const summary = changes.map(([name, value]) => `${LABELS[name]} ${value || "override removed"}`);
      await report(
        command,
        { queue, key, ...overrides },
        `Set key ${key} of ${queue}: ${summary.join(", ")}`,
      );
    });

  group
    .command("pause <queue> <key>")
    .description("stop a key's deliveries; its enqueues go on")
    .action(async (queue: string, key: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.pauseKey(queue, key));
      await report(command, { queue, key, paused: true }, `Paused key ${key} of ${queue}`);
    });

  group
    .command("resume <queue> <key>")
    .description("start a key's deliveries again")
    .action(async (queue: string, key: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.resumeKey(queue, key));
      await report(command, { queue, key, paused: false }, `Resumed key ${key} of ${queue}`);
    });

  group
    .command("purge <queue> <key>")
    .description("delete every message of a key that is not leased")
    .action(async (queue: string, key: string, _, command: Command) => {
      const purged = await withAdmin(command, (admin) => admin.purgeKey(queue, key));
      const text = `Purged ${plural(purged, "message")} of key ${key} from ${queue}`;
      await report(command, { queue, key, purged }, text);
    });
}
