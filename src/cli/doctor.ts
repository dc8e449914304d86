import type { Command } from "commander";
import type { LoadedSettings } from "../server/settings.js";
import { addBrokerFlags, settingsFor } from "./broker-flags.js";
import { messageOf } from "./errors.js";
import { aligned, report } from "./output.js";

interface Finding {
  name: string;
  status: "ok" | "warning" | "failed";
  detail: string;
}

async function examine(command: Command): Promise<Finding[]> {
  let loaded: LoadedSettings;
  try {
    loaded = await settingsFor(command);
  } catch (error) {
    return [{ name: "settings", status: "failed", detail: messageOf(error) }];
  }
  const { settings, file, warnings } = loaded;
  const { diagnose } = await import("../server/doctor.js");
  return [
    { name: "settings", status: "ok", detail: file ?? "no fila.toml, so the defaults apply" },
    ...warnings.map((detail): Finding => ({ name: "settings", status: "warning", detail })),
    ...(await diagnose(settings)),
  ];
}

export function addDoctorCommand(program: Command): void {
  const command = addBrokerFlags(program.command("doctor"))
    .description("check the settings, certificates, data folder and database, without starting a broker")
    .action(async () => {
      const findings = await examine(command);
      const failed = findings.filter(({ status }) => status === "failed");
      const lines = aligned(findings.map(({ status, name, detail }) => [status, name, detail]));
      await report(command, { ok: failed.length === 0, findings }, lines);
      if (failed.length > 0)
        throw new Error(failed.map(({ name, detail }) => `${name}: ${detail}`).join("; "));
    });
}
