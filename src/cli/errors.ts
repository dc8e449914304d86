import { printable } from "./printable.js";

export const EXIT_FAILURE = 1;
export const EXIT_USAGE = 2;

/** The command line is wrong, whatever the broker holds. */
export class UsageError extends Error {}

/** Whoever read stdout has gone, as `head` does when it has enough. Not a failure. */
export class OutputClosed extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Every failure is one line on stderr. */
export function reportFailure(error: unknown): void {
  if (error instanceof OutputClosed) return;
  process.stderr.write(`error: ${printable(messageOf(error))}\n`);
  process.exitCode = error instanceof UsageError ? EXIT_USAGE : EXIT_FAILURE;
}
