import type { Command } from "commander";
import { addBrokerFlags, settingsFor } from "./broker-flags.js";
import { report } from "./output.js";

export function addHealthCommand(program: Command): void {
  const command = addBrokerFlags(program.command("health"))
    .description("check that this machine's broker answers, finding it by the broker's own settings")
    .action(async () => {
      const { settings } = await settingsFor(command);
      const { probe } = await import("../server/probe.js");
      const detail = await probe(settings);
      await report(command, { ok: true, detail }, detail);
    });
}
