import { type Command, InvalidArgumentError, Option } from "commander";
import { decodeBase64 } from "../text/message-json.js";
import { plural } from "../text/plural.js";
import { MAX_COST, MAX_PRIORITY } from "../wire/limits.js";
import { withClient } from "./connection.js";
import type { FileJob } from "./enqueue-file.js";
import { UsageError } from "./errors.js";
import { readBytes } from "./files.js";
import { note, report, wantsJson } from "./output.js";
import { collectHeader, parseDuration, parseTime, wholeNumber } from "./values.js";

interface EnqueueFlags {
  header?: Map<string, string>;
  payload?: string;
  payloadBase64?: Buffer;
  payloadFile?: string;
  file?: string;
  raw?: boolean;
  cost?: number;
  priority?: number;
  delay?: number;
  deliverAt?: number;
  ttl?: number;
  dedupeKey?: string;
}

function parseBase64(text: string): Buffer {
  const bytes = decodeBase64(text);
  if (!bytes) throw new InvalidArgumentError("It is not base64.");
  return bytes;
}

function headersAndOptions(flags: EnqueueFlags): FileJob["defaults"] {
  const { header = [], cost, priority, delay, deliverAt, ttl, dedupeKey } = flags;
  return {
    headers: Object.fromEntries(header),
    options: { cost, priority, delayMs: delay, deliverAt, ttlMs: ttl, dedupeKey },
  };
}

async function enqueueOne(queue: string, flags: EnqueueFlags, command: Command): Promise<void> {
  if (flags.raw) throw new UsageError("--raw goes with --file");
  // Node has already put this character in place of any argument bytes that were not UTF-8.
  if (flags.payload?.includes("\ufffd")) {
    throw new UsageError(
      "--payload is not valid UTF-8; send exact bytes with --payload-file or --payload-base64",
    );
  }
  const payload = flags.payload ?? flags.payloadBase64 ?? (await readBytes(flags.payloadFile as string));
  const message = { queue, payload, ...headersAndOptions(flags) };
  const [result] = await withClient(command, (client) => client.enqueueMany([message]));
  if (!result.ok) throw result.error;
  const { id, duplicate, dropped } = result;
  await report(command, { queue, id, duplicate, dropped }, id);
  if (wantsJson(command)) return;
  if (duplicate) note("The dedupe key was known, so nothing was added; this is the first message's id.");
  if (dropped)
    note("The message was dropped: there is no room for it, and the overflow policy is drop-newest.");
}

async function enqueueFile(
  queue: string,
  path: string,
  flags: EnqueueFlags,
  command: Command,
): Promise<void> {
  if (flags.dedupeKey !== undefined) {
    throw new UsageError("one --dedupe-key would make every line a repeat; give each line its own dedupeKey");
  }
  const { FileEnqueuer } = await import("./enqueue-file.js");
  const job = { queue, path, raw: flags.raw === true, defaults: headersAndOptions(flags) };
  const tally = await withClient(command, (client) => new FileEnqueuer(client, job).run());
  const parts = [`Enqueued ${plural(tally.enqueued, "message")} to ${queue}`];
  if (tally.duplicates > 0) parts.push(`skipped ${plural(tally.duplicates, "duplicate")}`);
  if (tally.dropped > 0) parts.push(`the overflow policy dropped ${tally.dropped}`);
  await report(command, { queue, ...tally }, parts.join("; "));
}

export function addEnqueueCommand(program: Command): void {
  program
    .command("enqueue <queue>")
    .description("enqueue one message, or a file of them")
    .option("--header <name=value>", "a header; repeat for more", collectHeader)
    .option("--payload <text>", "the payload")
    .option("--payload-base64 <base64>", "a binary payload", parseBase64)
    .option("--payload-file <file>", "a payload of this file's exact bytes; - is stdin")
    .option("--file <file>", "JSON Lines, a message on each line; - is stdin")
    .option("--raw", "with --file: each line is a payload")
    .option("--priority <n>", "0 (default) to 255; higher goes first", wholeNumber(0, MAX_PRIORITY))
    .option("--cost <n>", "how much of its key's share it spends (default: 1)", wholeNumber(1, MAX_COST))
    .option("--delay <duration>", "hold it this long, such as 30s", parseDuration)
    .addOption(
      new Option("--deliver-at <time>", "hold it until this time").argParser(parseTime).conflicts("delay"),
    )
    .option("--ttl <duration>", "expire it after this long", parseDuration)
    .option("--dedupe-key <key>", "a repeat with this key adds nothing and returns the first id")
    .addHelpText(
      "after",
      [
        "\nA line of --file looks like this, and flags fill in what it leaves out:",
        '  {"headers":{"tenant":"acme"},"payload":"text","priority":5}',
        "Its other fields are payloadBase64, cost, delayMs, deliverAtMs, ttlMs and dedupeKey.",
      ].join("\n"),
    )
    .action(async (queue: string, flags: EnqueueFlags, command: Command) => {
      const sources = [flags.payload, flags.payloadBase64, flags.payloadFile, flags.file];
      if (sources.filter((source) => source !== undefined).length !== 1) {
        throw new UsageError("give one of --payload, --payload-base64, --payload-file and --file");
      }
      if (flags.file === undefined) await enqueueOne(queue, flags, command);
      else await enqueueFile(queue, flags.file, flags, command);
    });
}
