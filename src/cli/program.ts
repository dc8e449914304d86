/** What `fila` and `fila-server` share: the version, one-line errors and exit codes. */
import { createRequire } from "node:module";
import { Command, CommanderError } from "commander";
import { EXIT_USAGE, reportFailure, UsageError } from "./errors.js";

const { version } = createRequire(import.meta.url)("../../../package.json") as { version: string };

export function createProgram(name: string): Command {
  return (
    new Command(name)
      // With a short flag, a payload such as "-Very" would be read as that flag.
      .version(version, "--version", "show the version")
      .helpOption("-h, --help", "show help")
      .configureHelp({ showGlobalOptions: true })
      .configureOutput({ outputError: () => {} })
      .exitOverride()
  );
}

/** The words that name the command, as in "fila queue create". */
function commandPath(program: Command): string {
  const words = [program.name()];
  let command: Command | undefined = program;
  while (command) {
    const word: string | undefined = command.args[0];
    command = command.commands.find((child) => child.name() === word);
    if (command) words.push(command.name());
  }
  return words.join(" ");
}

export async function runProgram(program: Command): Promise<void> {
  // A failed write is reported to its callback; without a listener it would also crash the process.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  try {
    await program.parseAsync();
  } catch (error) {
    if (!(error instanceof CommanderError)) return reportFailure(error);
    if (error.exitCode === 0) return;
    process.exitCode = EXIT_USAGE;
    if (error.code === "commander.help") return;
    const reason = error.message.replace(/^error: /, "").replace("\n(Did you mean", " (did you mean");
    const explained = error.code === "commander.invalidArgument";
    reportFailure(
      new UsageError(explained ? reason : `${reason.replace(/\.$/, "")}; see ${commandPath(program)} --help`),
    );
  }
}
