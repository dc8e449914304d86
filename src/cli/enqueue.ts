import { type Command, Option } from "commander";
import { plural } from "../text/plural.js";
import { MAX_COST, MAX_PRIORITY } from "../wire/limits.js";
import { withClient } from "./connection.js";
import {
  addContentFlags,
  type ContentFlags,
  checkContentFlags,
  payloadFrom,
  sendFile,
} from "./content-flags.js";
import type { FileJob } from "./enqueue-file.js";
import { note, report, wantsJson } from "./output.js";
import { parseDuration, parseTime, wholeNumber } from "./values.js";

interface EnqueueFlags extends ContentFlags {
  cost?: number;
  priority?: number;
  delay?: number;
  deliverAt?: number;
  ttl?: number;
}

function headersAndOptions(flags: EnqueueFlags): FileJob["defaults"] {
  const { header = [], cost, priority, delay, deliverAt, ttl, dedupeKey } = flags;
  return {
    headers: Object.fromEntries(header),
    options: { cost, priority, delayMs: delay, deliverAt, ttlMs: ttl, dedupeKey },
  };
}

async function enqueueOne(queue: string, flags: EnqueueFlags, command: Command): Promise<void> {
  const payload = await payloadFrom(flags);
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
  const job = { path, raw: flags.raw === true, defaults: headersAndOptions(flags) };
  const tally = await withClient(command, (client) =>
    sendFile(job, {
      noun: "message",
      verb: "Enqueued",
      send: (batch) => client.enqueueMany(batch.map((message) => ({ queue, ...message }))),
    }),
  );
  const parts = [`Enqueued ${plural(tally.enqueued, "message")} to ${queue}`];
  if (tally.duplicates > 0) parts.push(`skipped ${plural(tally.duplicates, "duplicate")}`);
  if (tally.dropped > 0) parts.push(`the overflow policy dropped ${tally.dropped}`);
  await report(command, { queue, ...tally }, parts.join("; "));
}

export function addEnqueueCommand(program: Command): void {
  addContentFlags(program.command("enqueue <queue>"))
    .description("enqueue one message, or a file of them")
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
      checkContentFlags(flags);
      if (flags.file === undefined) await enqueueOne(queue, flags, command);
      else await enqueueFile(queue, flags.file, flags, command);
    });
}
