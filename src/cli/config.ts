import type { Command } from "commander";
import { withAdmin } from "./connection.js";
import { report, table } from "./output.js";

export function addConfigCommands(program: Command): void {
  const group = program.command("config").description("runtime config: throttle rates, and values for hooks");

  group
    .command("set <key> <value>")
    .description("set an entry, with effect at once")
    .addHelpText(
      "after",
      "\n100 a second, with a burst of 150:\n  fila config set throttle.provider:stripe 100,150",
    )
    .action(async (key: string, value: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.setConfig(key, value));
      await report(command, { key, value }, `Set ${key}`);
    });

  group
    .command("get <key>")
    .description("print an entry's value")
    .action(async (key: string, _, command: Command) => {
      const value = await withAdmin(command, (admin) => admin.getConfig(key));
      await report(command, { key, value }, value);
    });

  group
    .command("delete <key>")
    .description("delete an entry")
    .action(async (key: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.deleteConfig(key));
      await report(command, { key }, `Deleted ${key}`);
    });

  group
    .command("list")
    .description("list the entries")
    .option("--prefix <text>", "only keys that start with this")
    .action(async ({ prefix }: { prefix?: string }, command: Command) => {
      const entries = await withAdmin(command, (admin) => admin.listConfig(prefix));
      const none = prefix ? `No config keys start with ${prefix}` : "No config entries";
      const lines = table(entries, { KEY: (entry) => entry.key, VALUE: (entry) => entry.value });
      await report(command, entries, entries.length > 0 ? lines : none);
    });
}
