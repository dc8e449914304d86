import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { diagnose } from "../../src/server/doctor.js";
import { loadSettings } from "../../src/server/settings.js";

/** The doctor's findings, by name, for a broker that would start in this folder. It binds nothing. */
export async function diagnosis(cwd: string, toml = "", env: Record<string, string> = {}) {
  const configFile = join(cwd, "diagnosed.toml");
  writeFileSync(configFile, toml);
  const findings = await diagnose(loadSettings({ cwd, configFile, env }).settings);
  return Object.fromEntries(findings.map(({ name, status, detail }) => [name, `${status}: ${detail}`]));
}
