/** `fila serve` and `fila-server`. Server code is imported on demand, so client commands never load it. */
import type { Command } from "commander";
import type { Logger } from "pino";
import type { Settings } from "../server/settings.js";
import { addBrokerFlags, settingsFor } from "./broker-flags.js";
import { messageOf } from "./errors.js";
import { wantsJson } from "./output.js";
import { interruption, unlessAborted } from "./signals.js";

/** Both kinds write synchronously, so the last lines are out before the process ends. */
async function createLogger({ level, format }: Settings["log"]): Promise<Logger> {
  const { pino } = await import("pino");
  if (format === "json" || (format === "auto" && !process.stdout.isTTY)) return pino({ level });
  const { build } = await import("pino-pretty");
  const colorize = Boolean(process.stdout.isTTY) && process.stdout.hasColors();
  return pino({ level }, build({ sync: true, singleLine: true, ignore: "pid,hostname", colorize }));
}

async function serve(command: Command): Promise<void> {
  // Listening from the outset lets a signal during a long start end the broker cleanly too.
  const interrupted = interruption();
  const { settings, file, warnings } = await settingsFor(command);
  const logger = await createLogger(wantsJson(command) ? { ...settings.log, format: "json" } : settings.log);
  if (file !== undefined) logger.info({ file }, "read settings");
  for (const warning of warnings) logger.warn(warning);

  const { startServer } = await import("../server/start.js");
  const server = await startServer(settings, logger);
  const cause = await unlessAborted(interrupted, server.failed);
  if (cause === undefined) {
    logger.info({ signal: interrupted.reason }, "stopping");
    await server.close();
    logger.info("stopped");
    return;
  }
  logger.fatal({ err: cause }, "the broker cannot go on");
  await server.close().catch((error) => logger.error({ err: error }, "the broker did not stop cleanly"));
  throw new Error(`the broker stopped: ${messageOf(cause)}`);
}

export function makeServeCommand(command: Command): Command {
  return addBrokerFlags(command)
    .description("run the broker")
    .action(() => serve(command));
}
