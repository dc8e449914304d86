import { constants } from "node:os";
import type { FilaErrorCode } from "../../clients/typescript/src/index.js";
import { printable } from "../text/printable.js";

export const EXIT_FAILURE = 1;
export const EXIT_USAGE = 2;

/** The command line is wrong, whatever the broker holds. */
export class UsageError extends Error {}

/** Whoever read stdout has gone, as `head` does when it has enough. Not a failure. */
export class OutputClosed extends Error {}

/** A signal stopped the command short. */
export class Interrupted extends Error {
  constructor(
    readonly signal: NodeJS.Signals,
    progress: string,
  ) {
    super(`interrupted; ${progress}`);
  }
}

/** What the SDK cannot say: the command or flag that helps. The first row that fits counts. */
const ADVICE: [code: FilaErrorCode, text: RegExp, advice: string][] = [
  ["QUEUE_NOT_FOUND", /\(it is a topic\)/, '; see "fila topic --help"'],
  ["TOPIC_NOT_FOUND", /\(it is a queue\)/, '; see "fila enqueue", "fila consume" and "fila queue"'],
  ["QUEUE_NOT_FOUND", /^/, '; see "fila queue list", or make it with "fila queue create"'],
  ["ALREADY_EXISTS", /^queue/, '; change its settings with "fila queue update"'],
  ["TOPIC_NOT_FOUND", /^/, '; see "fila topic list", or make it with "fila topic create"'],
  ["NOT_FOUND", /^group|is not subscribed/, '; see "fila topic inspect"'],
  ["NOT_FOUND", /^message/, '; "fila message list" shows what the queue holds'],
  ["NOT_FOUND", /^config/, '; see "fila config list"'],
  ["NOT_FOUND", /^api key/i, '; see "fila auth list"'],
  ["KEY_FULL", /^/, '; try again later, or raise the limit with "fila key set --max-depth"'],
  ["QUEUE_FULL", /^/, '; try again later, or raise the limit with "fila queue update --max-depth"'],
  [
    "PERMISSION_DENIED",
    / lacks | (produce|consume|admin):/,
    '; use another API key, or have this granted with "fila auth acl set"',
  ],
  [
    "PERMISSION_DENIED",
    /superadmin/,
    '; use the bootstrap key, or one made with "fila auth create --superadmin"',
  ],
  [
    "PERMISSION_DENIED",
    /grant a life/,
    "; give an --expires-at no later than that, or use an API key that lasts longer",
  ],
  ["PERMISSION_DENIED", /a life/, "; use an API key that lasts longer"],
  ["UNAUTHENTICATED", /^/, " (--api-key or FILA_API_KEY)"],
  ["CONNECTION", /refused/, ' ("fila serve" starts one; --addr or FILA_ADDR names another)'],
  ["CONNECTION", /check/, " (--addr or FILA_ADDR)"],
  ["TLS", /requires TLS/, " (--tls, or --tls-ca-cert for a private authority)"],
  ["TLS", /CA certificate/, " (--tls-ca-cert)"],
  ["TLS", /client certificate/, " (--tls-cert and --tls-key)"],
];

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { code, message } = error as NodeJS.ErrnoException;
  return message + (ADVICE.find((row) => row[0] === code && row[1].test(message))?.[2] ?? "");
}

/** Every failure is one line on stderr. */
export function reportFailure(error: unknown): void {
  if (error instanceof OutputClosed) return;
  process.stderr.write(`error: ${printable(messageOf(error))}\n`);
  // A read or a write that will never finish may still hold the event loop.
  if (error instanceof Interrupted) process.exit(128 + constants.signals[error.signal]);
  process.exitCode = error instanceof UsageError ? EXIT_USAGE : EXIT_FAILURE;
}
