/** The flags that choose a broker's settings, for the commands that do not talk to one. */
import type { Command } from "commander";
import type { LoadedSettings } from "../server/settings.js";
import { UsageError } from "./errors.js";

interface BrokerFlags {
  config?: string;
  listen?: string;
  dataDir?: string;
  logLevel?: string;
}

export function addBrokerFlags(command: Command): Command {
  return command
    .option("--config <file>", "the settings file (default: ./fila.toml, else /etc/fila/fila.toml)")
    .option("--listen <host:port>", "where to listen (default: 127.0.0.1:5555)")
    .option("--data-dir <folder>", "where to keep the database (default: data)")
    .option("--log-level <level>", "trace, debug, info, warn, error, fatal or silent (default: info)")
    .configureHelp({ showGlobalOptions: false })
    .hook("preAction", refuseClientFlags);
}

/** `fila serve --tls` must not start a broker without TLS. */
function refuseClientFlags({ parent }: Command): void {
  for (const option of parent?.options ?? []) {
    if (option.long === "--json" || parent?.getOptionValueSource(option.attributeName()) !== "cli") continue;
    const section = option.long === "--api-key" ? "[auth]" : "[tls]";
    const instead = option.long === "--addr" ? "--listen" : `${section} in fila.toml`;
    throw new UsageError(`${option.long} is for commands that connect to a broker; use ${instead}`);
  }
}

export async function settingsFor(command: Command): Promise<LoadedSettings> {
  const { loadSettings } = await import("../server/settings.js");
  const { config, listen, dataDir, logLevel } = command.opts<BrokerFlags>();
  return loadSettings({
    configFile: config,
    overrides: { listenAddr: listen, dataDir, logLevel },
    env: process.env,
    cwd: process.cwd(),
  });
}
