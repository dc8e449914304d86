import type { Command } from "commander";
import type { FilaClient, Position, TopicReader, TopicRecord } from "../../clients/typescript/src/index.js";
import { payloadText, recordJson } from "../text/message-json.js";
import { plural } from "../text/plural.js";
import { withClient } from "./connection.js";
import { Interrupted, messageOf } from "./errors.js";
import { note, print, wantsJson } from "./output.js";
import { interruption, unlessAborted } from "./signals.js";
import { parsePosition } from "./topic-values.js";
import { wholeNumber } from "./values.js";

interface TailFlags {
  from?: Position;
  group?: string;
  count?: number;
}

function recordLine(record: TopicRecord): string {
  const { offset, publishedAt, headers } = record;
  return `${offset}  ${publishedAt.toISOString()}  ${JSON.stringify(headers)}  ${payloadText(record)}`;
}

/** Commits the latest offset, one commit at a time, so that printing never waits for the disk. */
class Bookmark {
  private latest = -1;
  private saving: Promise<void> | undefined;
  private failure: Error | undefined;

  constructor(
    private readonly reader: TopicReader,
    private readonly onFailure: () => void,
  ) {}

  moveTo(offset: number): void {
    this.latest = offset;
    this.saving ??= this.save();
  }

  async saved(): Promise<void> {
    await this.saving;
    if (this.failure) throw this.failure;
  }

  private async save(): Promise<void> {
    try {
      for (let offset = -1; offset < this.latest; ) {
        offset = this.latest;
        await this.reader.commit(offset);
      }
      this.saving = undefined;
    } catch (error) {
      const risk = "records were printed but not committed, so the group may read them again";
      this.failure = new Error(`${risk}: ${messageOf(error)}`);
      this.onFailure();
    }
  }
}

async function tail(
  client: FilaClient,
  topic: string,
  flags: TailFlags,
  format: (record: TopicRecord) => string,
): Promise<void> {
  const { group, count, from = group === undefined ? "latest" : "earliest" } = flags;
  const signal = interruption();
  const onMissed = (missed: number): void =>
    note(`Missed ${plural(missed, "record")}, removed from ${topic} before being read.`);
  const reader = client.read(topic, { from, group, limit: count, signal, onMissed });
  const bookmark = group === undefined ? undefined : new Bookmark(reader, () => void reader.return?.());
  let printed = 0;
  try {
    for await (const record of reader) {
      if (
        !(await unlessAborted(
          signal,
          print(format(record)).then(() => true),
        ))
      )
        break;
      printed++;
      bookmark?.moveTo(record.offset);
    }
  } finally {
    await bookmark?.saved();
  }
  if (signal.aborted && count && printed < count)
    throw new Interrupted(signal.reason, `printed ${printed} of ${count}`);
}

export function addTailCommand(topics: Command): void {
  topics
    .command("tail <topic>")
    .description("print records as they are published, until Ctrl-C")
    .option(
      "--from <position>",
      "where to start (default: latest, or earliest for a new group)",
      parsePosition,
    )
    .option(
      "--group <name>",
      "go on from this group's last commit, if it has one, and commit what is printed",
    )
    .option("--count <n>", "stop after this many records", wholeNumber(1))
    .action(async (topic: string, flags: TailFlags, command: Command) => {
      const format = wantsJson(command)
        ? (record: TopicRecord) => JSON.stringify(recordJson(record))
        : recordLine;
      await withClient(command, (client) => {
        if (process.stderr.isTTY && (flags.from ?? flags.group) === undefined)
          note("Waiting for new records; --from earliest shows the older ones too.");
        return tail(client, topic, flags, format);
      });
      // A line that a stalled reader never took would keep the process alive.
      if (process.stdout.writableLength > 0) process.exit();
    });
}
