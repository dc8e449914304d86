import type { Command } from "commander";
import type { RedriveOptions } from "../../clients/typescript/src/index.js";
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
      const redriven = await withAdmin(command, (admin) => admin.redrive(dlq, options));
      await report(command, { dlq, redriven }, `Redrove ${plural(redriven, "message")} from ${dlq}`);
    });
}
