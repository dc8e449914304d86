import type { Command } from "commander";
import type { OutgoingRecord } from "../../clients/typescript/src/index.js";
import { plural } from "../text/plural.js";
import { withClient } from "./connection.js";
import {
  addContentFlags,
  type ContentFlags,
  checkContentFlags,
  payloadFrom,
  sendFile,
} from "./content-flags.js";
import type { MessageContent } from "./message-line.js";
import { note, report, wantsJson } from "./output.js";

/** The defaults pass, since `consume --json` prints them for every message. */
function checkOptions({
  options: { cost = 1, priority = 0, delayMs, deliverAt, ttlMs },
}: MessageContent): void {
  if (cost !== 1 || priority !== 0 || (delayMs ?? deliverAt ?? ttlMs) !== undefined)
    throw new Error("a record takes no cost, priority, delay or TTL; each subscribed queue decides those");
}

function toRecord(
  topic: string,
  { headers, payload, options: { dedupeKey } }: MessageContent,
): OutgoingRecord {
  return { topic, headers, payload, options: { dedupeKey } };
}

async function publishOne(topic: string, flags: ContentFlags, command: Command): Promise<void> {
  const headers = Object.fromEntries(flags.header ?? []);
  const record = toRecord(topic, { headers, payload: await payloadFrom(flags), options: flags });
  const [result] = await withClient(command, (client) => client.publishMany([record]));
  if (!result.ok) throw result.error;
  const { offset, duplicate } = result;
  await report(command, { topic, offset, duplicate }, String(offset));
  if (duplicate && !wantsJson(command))
    note("The dedupe key was known, so nothing was added; this is the first record's offset.");
}

async function publishFile(
  topic: string,
  path: string,
  flags: ContentFlags,
  command: Command,
): Promise<void> {
  const defaults = { headers: Object.fromEntries(flags.header ?? []), options: {} };
  const { enqueued: published, duplicates } = await withClient(command, (client) =>
    sendFile(
      { path, raw: flags.raw === true, defaults },
      {
        noun: "record",
        verb: "Published",
        check: checkOptions,
        send: (batch) => client.publishMany(batch.map((content) => toRecord(topic, content))),
      },
    ),
  );
  const skipped = duplicates > 0 ? `; skipped ${plural(duplicates, "duplicate")}` : "";
  await report(
    command,
    { topic, published, duplicates },
    `Published ${plural(published, "record")} to ${topic}${skipped}`,
  );
}

export function addPublishCommand(topics: Command): void {
  addContentFlags(topics.command("publish <topic>"))
    .description("publish one record, or a file of them")
    .option("--dedupe-key <key>", "a repeat with this key adds nothing and returns the first offset")
    .addHelpText(
      "after",
      '\nA line of --file looks like this:\n  {"headers":{"region":"eu"},"payload":"text","dedupeKey":"order-17"}',
    )
    .action(async (topic: string, flags: ContentFlags, command: Command) => {
      checkContentFlags(flags);
      if (flags.file === undefined) await publishOne(topic, flags, command);
      else await publishFile(topic, flags.file, flags, command);
    });
}
