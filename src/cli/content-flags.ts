/** Where enqueue and publish get their headers and payloads. */
import { type Command, InvalidArgumentError } from "commander";
import { decodeBase64 } from "../text/message-json.js";
import type { Destination, FileJob, Tally } from "./enqueue-file.js";
import { UsageError } from "./errors.js";
import { readBytes } from "./files.js";
import { collectHeader } from "./values.js";

export interface ContentFlags {
  header?: Map<string, string>;
  payload?: string;
  payloadBase64?: Buffer;
  payloadFile?: string;
  file?: string;
  raw?: boolean;
  dedupeKey?: string;
}

function parseBase64(text: string): Buffer {
  const bytes = decodeBase64(text);
  if (!bytes) throw new InvalidArgumentError("It is not base64.");
  return bytes;
}

export function addContentFlags(command: Command): Command {
  return command
    .option("--header <name=value>", "a header; repeat for more", collectHeader)
    .option("--payload <text>", "the payload")
    .option("--payload-base64 <base64>", "a binary payload", parseBase64)
    .option("--payload-file <file>", "a payload of this file's exact bytes; - is stdin")
    .option("--file <file>", "JSON Lines, one on each line; - is stdin")
    .option("--raw", "with --file: each line is a payload");
}

export function checkContentFlags(flags: ContentFlags): void {
  const sources = [flags.payload, flags.payloadBase64, flags.payloadFile, flags.file];
  if (sources.filter((source) => source !== undefined).length !== 1) {
    throw new UsageError("give one of --payload, --payload-base64, --payload-file and --file");
  }
  if (flags.raw && flags.file === undefined) throw new UsageError("--raw goes with --file");
  // Node has already put this character in place of any argument bytes that were not UTF-8.
  if (flags.payload?.includes("\ufffd")) {
    throw new UsageError(
      "--payload is not valid UTF-8; send exact bytes with --payload-file or --payload-base64",
    );
  }
  if (flags.file !== undefined && flags.dedupeKey !== undefined) {
    throw new UsageError("one --dedupe-key would make every line a repeat; give each line its own dedupeKey");
  }
}

/** Without --file. */
export async function payloadFrom(flags: ContentFlags): Promise<string | Buffer> {
  return flags.payload ?? flags.payloadBase64 ?? readBytes(flags.payloadFile as string);
}

export async function sendFile(job: FileJob, destination: Destination): Promise<Tally> {
  const { FileEnqueuer } = await import("./enqueue-file.js");
  return new FileEnqueuer(destination, job).run();
}
