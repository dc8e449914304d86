import { validateHeaderName, validateHeaderValue } from "node:http";
import type { Command } from "commander";
import type { ConnectOptions } from "../../clients/typescript/src/index.js";
import { plural } from "../text/plural.js";
import { withClient } from "./connection.js";
import { UsageError } from "./errors.js";
import { note, report } from "./output.js";
import type { PushPlan } from "./pusher.js";
import { interruption } from "./signals.js";
import { collectHeader, durationFrom, wholeNumber } from "./values.js";

interface PushFlags extends Omit<PushPlan, "queue"> {
  url: string;
  timeout?: number;
  header?: Map<string, string>;
  responseBody: boolean;
}

const DEFAULT_TIMEOUT_MS = 30_000;
const RESERVED_HEADER = /^(fila-.*|content-length|transfer-encoding|connection|upgrade|expect|trailer)$/;

const STAY_CONNECTED: ConnectOptions = {
  reconnect: true,
  onDisconnect: (error) => note(`Lost the broker, and will reconnect: ${error.message}`),
  onReconnect: () => note("Reconnected to the broker"),
};

/** Neither this error nor the next quotes what was typed, which may hold a secret. */
function parseUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol === "http:" || url?.protocol === "https:") return url;
  throw new UsageError("--url must be an http or https URL, such as http://localhost:8080/jobs");
}

function requestHeaders(flagged: Map<string, string> = new Map()): Record<string, string> {
  const authorization = process.env.FILA_PUSH_AUTHORIZATION?.trim();
  const headers = authorization ? [["authorization", authorization]] : [];
  for (const [name, value] of flagged) headers.push([name.toLowerCase(), value]);
  for (const [name, value] of headers) {
    if (RESERVED_HEADER.test(name)) throw new UsageError(`--header cannot set ${name}, which push controls`);
    try {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    } catch {
      throw new UsageError(`the request header ${name} has a character that HTTP does not allow`);
    }
  }
  return Object.fromEntries(headers);
}

async function push(queue: string, flags: PushFlags, command: Command): Promise<void> {
  if (flags.batchWait !== undefined && flags.batch === undefined)
    throw new UsageError("--batch-wait needs --batch");
  const url = parseUrl(flags.url);
  const [{ PushTarget }, { Pusher }] = await Promise.all([import("./push-target.js"), import("./pusher.js")]);
  const target = new PushTarget(
    url,
    requestHeaders(flags.header),
    flags.timeout ?? DEFAULT_TIMEOUT_MS,
    flags.responseBody,
  );
  const { accepted, failed } = await withClient(
    command,
    async (client) => {
      const interrupted = interruption();
      interrupted.addEventListener("abort", () =>
        note("Finishing the requests under way; Ctrl-C again quits at once"),
      );
      note(`Pushing ${queue} to ${url.origin}`);
      const pusher = new Pusher(client, target, { ...flags, queue });
      await pusher.run(interrupted).finally(() => target.close());
      return pusher.counts;
    },
    STAY_CONNECTED,
  );
  const summary = `The service accepted ${plural(accepted, "message")}; ${plural(failed, "attempt")} failed`;
  await report(command, { queue, accepted, failed }, summary);
}

export function addPushCommand(program: Command): void {
  program
    .command("push <queue>")
    .description("POST messages to a service, acking on 2xx and nacking otherwise, until Ctrl-C")
    .requiredOption("--url <url>", "where to POST")
    .option("--concurrency <n>", "requests at once", wholeNumber(1, 1000), 1)
    .option("--batch <n>", "send a JSON array of up to this many messages", wholeNumber(1, 1000))
    .option("--batch-wait <duration>", "how long a batch that is not full waits for more", durationFrom(0))
    .option("--timeout <duration>", "the limit on each request (default: 30s)", durationFrom(1))
    .option("--header <name=value>", "a request header; repeat for more", collectHeader)
    .option("--no-response-body", "keep only the status in a nack's error, which is never encrypted")
    .addHelpText(
      "after",
      "\nFILA_PUSH_AUTHORIZATION sets the Authorization header, away from the command line.",
    )
    .action(push);
}
