import type { Command } from "commander";
import { withAdmin } from "./connection.js";
import { UsageError } from "./errors.js";
import { note, report } from "./output.js";
import { formatDuration, parseDuration } from "./values.js";

export function addThrottleCommands(program: Command): void {
  const group = program
    .command("throttle")
    .description("pause and resume throttle keys")
    .addHelpText("after", "\nA rate is a config entry: fila config set throttle.KEY RATE,BURST");

  group
    .command("pause <key>")
    .description("hold every message that needs a throttle key, in all queues")
    .requiredOption("--for <duration>", "how long, such as 30s", parseDuration)
    .action(async (key: string, { for: pausedForMs }: { for: number }, command: Command) => {
      if (pausedForMs === 0)
        throw new UsageError('--for must be more than 0; "fila throttle resume" ends a pause');
      await withAdmin(command, (admin) => admin.pauseThrottle(key, pausedForMs));
      if (key.startsWith("throttle."))
        note(
          'warning: "throttle." belongs to config keys; leave it out here unless the throttle key itself has it',
        );
      await report(
        command,
        { key, pausedForMs },
        `Paused throttle key ${key} for ${formatDuration(pausedForMs)}`,
      );
    });

  group
    .command("resume <key>")
    .description("end a pause early")
    .action(async (key: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.resumeThrottle(key));
      await report(command, { key, pausedForMs: 0 }, `Resumed throttle key ${key}`);
    });
}
