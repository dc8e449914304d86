import { type Command, Option } from "commander";
import type { ListMessagesOptions, StoredMessage } from "../../clients/typescript/src/index.js";
import { messageJson, payloadText } from "../text/message-json.js";
import { plural } from "../text/plural.js";
import { withAdmin } from "./connection.js";
import { aligned, type Cell, type Columns, report, table } from "./output.js";
import { shellWord } from "./shell-word.js";
import { formatTime, wholeNumber } from "./values.js";

const MAX_PAGE = 1000;
const PREVIEW_CHARACTERS = 40;

function preview(text: string): string {
  const characters = [...text];
  return characters.length > PREVIEW_CHARACTERS
    ? `${characters.slice(0, PREVIEW_CHARACTERS - 1).join("")}…`
    : text;
}

function time(date: Date | undefined): string {
  return date ? formatTime(date.getTime()) : "";
}

const MESSAGE_COLUMNS: Columns<StoredMessage> = {
  ID: (message) => message.id,
  KEY: ({ metadata }) => metadata.fairnessKey,
  STATE: (message) => message.state,
  ATTEMPTS: ({ metadata }) => metadata.attemptCount,
  ENQUEUED: ({ metadata }) => time(metadata.enqueuedAt),
  DUE: ({ metadata }) => time(metadata.dueAt),
  FAILED: ({ metadata }) => time(metadata.failedAt),
  ERROR: ({ metadata }) => preview(metadata.lastError ?? ""),
  PAYLOAD: (message) => preview(payloadText(message)),
};

function describeMessage(message: StoredMessage): string[] {
  const { metadata } = message;
  const rows: Cell[][] = [
    ["Id", message.id],
    ["Queue", message.queue],
    ["State", message.state],
    ["Fairness key", metadata.fairnessKey],
    ["Weight", metadata.weight],
    ["Cost", metadata.cost],
    ["Priority", metadata.priority],
    ...metadata.throttleKeys.map((key) => ["Throttle key", key]),
    ["Attempts", metadata.attemptCount],
    ["Enqueued", time(metadata.enqueuedAt)],
    ["Due", time(metadata.dueAt)],
    ["Leased", time(metadata.leasedAt)],
    ["Expires", time(metadata.expiresAt)],
    ["Failed", time(metadata.failedAt)],
    ["Last error", metadata.lastError ?? ""],
    ...Object.entries(message.headers).map(([name, value]) => ["Header", `${name}=${value}`]),
    ["Size", plural(message.payloadSize, "byte")],
    ["Payload", payloadText(message)],
  ];
  return aligned(rows.filter(([, value]) => value !== ""));
}

export function addMessageCommands(program: Command): void {
  const group = program.command("message").description("read or delete stored messages, with no lease");

  group
    .command("list <queue>")
    .description("list a queue's messages, oldest first")
    .option("--key <key>", "only this fairness key")
    .addOption(new Option("--state <state>", "only this state").choices(["pending", "delayed", "leased"]))
    .option("--limit <n>", "messages on a page (default: 50)", wholeNumber(1, MAX_PAGE))
    .option("--after <cursor>", "go on from an earlier page")
    .action(async (queue: string, options: ListMessagesOptions, command: Command) => {
      const { messages, next } = await withAdmin(command, (admin) => admin.listMessages(queue, options));
      const none = `No ${Object.keys(options).length > 0 ? "such " : ""}messages in ${queue}`;
      const lines = messages.length > 0 ? table(messages, MESSAGE_COLUMNS) : next ? [] : [none];
      if (next) lines.push(`For the next page, add --after ${shellWord(next)}`);
      await report(command, { messages: messages.map(messageJson), next }, lines);
    });

  group
    .command("get <queue> <id>")
    .description("show one message in full")
    .action(async (queue: string, id: string, _, command: Command) => {
      const message = await withAdmin(command, (admin) => admin.getMessage(queue, id));
      await report(command, messageJson(message), describeMessage(message));
    });

  group
    .command("delete <queue> <id>")
    .description("cancel a waiting message")
    .action(async (queue: string, id: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.deleteMessage(queue, id));
      await report(command, { queue, id }, `Deleted message ${id} from ${queue}`);
    });
}
