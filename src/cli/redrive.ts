import type { Command } from "commander";
import type { FilaClient, RedriveOptions } from "../../clients/typescript/src/index.js";
import { plural } from "../text/plural.js";
import { withAdmin } from "./connection.js";
import { report } from "./output.js";
import { wholeNumber } from "./values.js";

export function addRedriveCommand(program: Command): void {
  program
    .command("redrive <dlq>")
    .description("move dead letters back to their queue, with attempts reset")
    .option("--count <n>", "at most this many, oldest first; 0 is all (the default)", wholeNumber(0))
    .option("--id <id>", "only this message")
    .option("--key <key>", "only this fairness key")
    .action(async (dlq: string, { count, id, key }: RedriveOptions, command: Command) => {
      const options = { count: count || undefined, id, key };
      const { redriven, refused } = await withAdmin(command, async (admin) => {
        const asked =
          id === undefined
            ? Math.min(count || Number.POSITIVE_INFINITY, await pendingIn(admin, dlq, key))
            : 1;
        const redriven = await admin.redrive(dlq, options);
        return { redriven, refused: asked - redriven };
      });
      const note =
        refused > 0 ? `; ${refused} stayed, for want of room or refused by the hook ("--id" says which)` : "";
      await report(command, { dlq, redriven }, `Redrove ${plural(redriven, "message")} from ${dlq}${note}`);
    });
}

async function pendingIn(admin: FilaClient["admin"], dlq: string, key: string | undefined): Promise<number> {
  if (key === undefined) return (await admin.getStats(dlq, { limit: 1 })).pending;
  return (await admin.explainKey(dlq, key)).stats?.pendingCount ?? 0;
}
