import type { Command } from "commander";
import type { Position, TopicConfig } from "../../clients/typescript/src/index.js";
import { plural } from "../text/plural.js";
import { withAdmin } from "./connection.js";
import { UsageError } from "./errors.js";
import { report, table } from "./output.js";
import { addPublishCommand } from "./topic-publish.js";
import { describeTopic, GROUP_COLUMNS, TOPIC_COLUMNS } from "./topic-stats.js";
import { addTailCommand } from "./topic-tail.js";
import {
  collectFilter,
  collectRetention,
  formatRetention,
  parsePosition,
  type Retention,
} from "./topic-values.js";
import { parseDuration } from "./values.js";

interface SettingFlags {
  retain?: Retention;
  dedupeWindow?: number;
  encrypt?: boolean;
  shard?: string;
}

interface SubscribeFlags {
  from?: Position;
  filter?: Map<string, string[]>;
}

const POSITIONS = "earliest, latest, an offset or a time";

function addSettingFlags(command: Command): Command {
  return command
    .option(
      "--retain <limit>",
      "a time (7d at first), a size such as 10GB, or forever; repeat for a time and a size",
      collectRetention,
    )
    .option(
      "--dedupe-window <duration>",
      "how long a dedupe key is remembered (10m at first)",
      parseDuration,
    );
}

function configFrom({ retain, dedupeWindow, encrypt }: SettingFlags): TopicConfig {
  if (dedupeWindow === 0) throw new UsageError("--dedupe-window must be more than 0, such as 10m");
  return { ...retain, dedupeWindowMs: dedupeWindow, encrypt };
}

function addLogCommands(topics: Command): void {
  addSettingFlags(topics.command("create <topic>"))
    .description("create a topic")
    .option("--encrypt", "encrypt payloads and headers on disk")
    .option("--shard <name>", "in a cluster, the shard to live on (default: the broker's own)")
    .action(async (topic: string, flags: SettingFlags, command: Command) => {
      const config = configFrom(flags);
      await withAdmin(command, (admin) => admin.createTopic(topic, config, { shard: flags.shard }));
      await report(command, { topic }, `Created topic ${topic}`);
    });

  addSettingFlags(topics.command("update <topic>"))
    .description("change a topic's settings; --retain replaces both the time and the size")
    .action(async (topic: string, flags: SettingFlags, command: Command) => {
      if (Object.keys(flags).length === 0)
        throw new UsageError("name a setting to change; see fila topic update --help");
      const changes = configFrom(flags);
      const { config } = await withAdmin(command, (admin) =>
        admin.updateTopic(topic, changes).then(() => admin.getTopic(topic)),
      );
      await report(
        command,
        { topic, config },
        `Updated topic ${topic}; it retains ${formatRetention(config)}`,
      );
    });

  topics
    .command("delete <topic>")
    .description("delete a topic, with its records, subscriptions and groups")
    .action(async (topic: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.deleteTopic(topic));
      await report(command, { topic }, `Deleted topic ${topic}`);
    });

  topics
    .command("list")
    .description("list the topics")
    .action(async (_, command: Command) => {
      const all = await withAdmin(command, (admin) => admin.listTopics());
      const none = 'No topics yet. Make one with "fila topic create NAME".';
      await report(command, all, all.length > 0 ? table(all, TOPIC_COLUMNS) : none);
    });

  topics
    .command("inspect <topic>")
    .description("show a topic's size and settings, and how far its subscriptions and groups lag")
    .action(async (topic: string, _, command: Command) => {
      const info = await withAdmin(command, (admin) => admin.getTopic(topic));
      await report(command, info, describeTopic(info));
    });

  topics
    .command("trim <topic>")
    .description("remove old records, whether or not they have been read")
    .requiredOption("--before <position>", POSITIONS, parsePosition)
    .action(async (topic: string, { before }: { before: Position }, command: Command) => {
      const trimmed = await withAdmin(command, (admin) => admin.trimTopic(topic, before));
      await report(command, { topic, trimmed }, `Trimmed ${plural(trimmed, "record")} from ${topic}`);
    });
}

function addSubscriptionCommands(topics: Command): void {
  topics
    .command("subscribe <topic> <queue>")
    .description("feed a queue from a topic")
    .option("--from <position>", `${POSITIONS} (default: latest)`, parsePosition)
    .option(
      "--filter <header=value>",
      "only records with this header; repeat for more headers or values",
      collectFilter,
    )
    .action(async (topic: string, queue: string, { from, filter }: SubscribeFlags, command: Command) => {
      const filters = Object.fromEntries(filter ?? []);
      const nextOffset = await withAdmin(command, (admin) =>
        admin.subscribe(topic, queue, { from, filters }),
      );
      await report(
        command,
        { topic, queue, nextOffset },
        `Subscribed ${queue} to ${topic}, from offset ${nextOffset}`,
      );
    });

  topics
    .command("unsubscribe <topic> <queue>")
    .description("stop feeding a queue, which keeps what it has")
    .action(async (topic: string, queue: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.unsubscribe(topic, queue));
      await report(command, { topic, queue }, `Unsubscribed ${queue} from ${topic}`);
    });

  topics
    .command("seek <topic> <queue>")
    .description("move a subscription, to replay or skip records")
    .requiredOption("--to <position>", POSITIONS, parsePosition)
    .action(async (topic: string, queue: string, { to }: { to: Position }, command: Command) => {
      const nextOffset = await withAdmin(command, (admin) => admin.seekSubscription(topic, queue, to));
      await report(
        command,
        { topic, queue, nextOffset },
        `Moved ${queue} to offset ${nextOffset} of ${topic}`,
      );
    });
}

function addGroupCommands(groups: Command): void {
  groups
    .command("get <topic> <group>")
    .description("show the offset that a group reads next, and its lag")
    .action(async (topic: string, group: string, _, command: Command) => {
      const info = await withAdmin(command, (admin) => admin.getGroup(topic, group));
      await report(command, info, table([info], GROUP_COLUMNS));
    });

  groups
    .command("seek <topic> <group>")
    .description("move a group's offset, creating the group if it is new")
    .requiredOption("--to <position>", POSITIONS, parsePosition)
    .action(async (topic: string, group: string, { to }: { to: Position }, command: Command) => {
      const nextOffset = await withAdmin(command, (admin) => admin.seekGroup(topic, group, to));
      await report(
        command,
        { topic, group, nextOffset },
        `Moved group ${group} to offset ${nextOffset} of ${topic}`,
      );
    });

  groups
    .command("delete <topic> <group>")
    .description("forget a group's offset")
    .action(async (topic: string, group: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.deleteGroup(topic, group));
      await report(command, { topic, group }, `Deleted group ${group} of ${topic}`);
    });
}

export function addTopicCommands(program: Command): void {
  const topics = program.command("topic").description("publish to logs that feed queues, and replay them");
  addLogCommands(topics);
  addPublishCommand(topics);
  addSubscriptionCommands(topics);
  addTailCommand(topics);
  addGroupCommands(topics.command("group").description("the offsets of readers that follow the log itself"));
}
