import { type Command, Option } from "commander";
import type { QueueInfo } from "../../clients/typescript/src/index.js";
import { plural } from "../text/plural.js";
import { withAdmin } from "./connection.js";
import { UsageError } from "./errors.js";
import { type Columns, report, table, wantsJson } from "./output.js";
import { addQueueFlags, queueConfigFrom } from "./queue-flags.js";
import { describeKey, describeStats } from "./queue-stats.js";
import { MAX_UINT32, wholeNumber } from "./values.js";

interface InspectFlags {
  key?: string;
  limit?: number;
  offset?: number;
}

export const NO_QUEUES = 'No queues yet. Make one with "fila queue create NAME".';
const ROWS_FOR_PEOPLE = 20;
const MAX_ROWS = 10_000;

const QUEUE_COLUMNS: Columns<QueueInfo> = {
  NAME: (queue) => queue.name,
  SHARD: (queue) => queue.shard,
  DEPTH: (queue) => queue.depth,
  PENDING: (queue) => queue.pending,
  DELAYED: (queue) => queue.delayed,
  "IN FLIGHT": (queue) => queue.inFlight,
  KEYS: (queue) => queue.activeFairnessKeys,
  CONSUMERS: (queue) => queue.activeConsumers,
  STATE: (queue) => (queue.paused ? "paused" : ""),
};

export function addQueueCommands(program: Command): void {
  const group = program.command("queue").description("create, change and inspect queues");

  addQueueFlags(group.command("create <queue>"))
    .description("create a queue, and QUEUE.dlq for its dead letters")
    .option("--shard <name>", "in a cluster, the shard to put it on (default: that of the broker asked)")
    .action(async (queue: string, { shard }: { shard?: string }, command: Command) => {
      const config = await queueConfigFrom(command);
      await withAdmin(command, (admin) => admin.createQueue(queue, config, { shard }));
      await report(command, { queue }, `Created queue ${queue}`);
    });

  addQueueFlags(group.command("update <queue>"))
    .description("change a queue's hooks and settings, keeping its messages")
    .action(async (queue: string, _, command: Command) => {
      const changes = await queueConfigFrom(command);
      if (Object.keys(changes).length === 0) {
        throw new UsageError("name a setting to change; see fila queue update --help");
      }
      const config = await withAdmin(command, (admin) => admin.updateQueue(queue, changes));
      await report(command, { queue, config }, `Updated queue ${queue}`);
    });

  group
    .command("delete <queue>")
    .description("delete a queue, with its messages and its dead letters")
    .action(async (queue: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.deleteQueue(queue));
      await report(command, { queue }, `Deleted queue ${queue}`);
    });

  group
    .command("list")
    .description("list the queues")
    .action(async (_, command: Command) => {
      const queues = await withAdmin(command, (admin) => admin.listQueues());
      await report(command, queues, queues.length > 0 ? table(queues, QUEUE_COLUMNS) : NO_QUEUES);
    });

  group
    .command("inspect <queue>")
    .description("show a queue's backlog, settings, fairness keys and throttles")
    .option("--limit <n>", "rows of each list (default: 20, or 1000 with --json)", wholeNumber(1, MAX_ROWS))
    .option("--offset <n>", "rows to skip", wholeNumber(0, MAX_UINT32))
    .addOption(
      new Option("--key <key>", "say why this fairness key is waiting").conflicts(["limit", "offset"]),
    )
    .action(async (queue: string, flags: InspectFlags, command: Command) => {
      const { key } = flags;
      if (key !== undefined) {
        const explanation = await withAdmin(command, (admin) => admin.explainKey(queue, key));
        return report(command, { queue, key, ...explanation }, describeKey(queue, explanation));
      }
      const { limit = wantsJson(command) ? undefined : ROWS_FOR_PEOPLE, offset = 0 } = flags;
      const stats = await withAdmin(command, (admin) => admin.getStats(queue, { limit, offset }));
      await report(command, { queue, ...stats }, describeStats(queue, stats, offset));
    });

  group
    .command("pause <queue>")
    .description("stop deliveries; enqueues go on")
    .action(async (queue: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.pauseQueue(queue));
      await report(command, { queue, paused: true }, `Paused queue ${queue}`);
    });

  group
    .command("resume <queue>")
    .description("start deliveries again")
    .action(async (queue: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.resumeQueue(queue));
      await report(command, { queue, paused: false }, `Resumed queue ${queue}`);
    });

  group
    .command("purge <queue>")
    .description("delete every message that is not leased")
    .action(async (queue: string, _, command: Command) => {
      const purged = await withAdmin(command, (admin) => admin.purgeQueue(queue));
      await report(command, { queue, purged }, `Purged ${plural(purged, "message")} from ${queue}`);
    });
}
