import type { Command } from "commander";
import type { ShardInfo } from "../../clients/typescript/src/index.js";
import { withAdmin } from "./connection.js";
import { type Columns, report, table } from "./output.js";

const ALONE = "This broker is on SQLite, and is not part of a cluster.";

const SHARD_COLUMNS: Columns<ShardInfo> = {
  SHARD: (shard) => shard.name,
  LEADER: (shard) => shard.leader || "none",
  EPOCH: (shard) => (shard.leader ? shard.epoch : ""),
  STANDBYS: (shard) => shard.standbys.join(", ") || "none",
};

export function addClusterCommands(program: Command): void {
  program
    .command("cluster")
    .description("inspect the brokers that share a PostgreSQL database")
    .command("status")
    .description("show each shard's leader and standbys")
    .action(async (_, command: Command) => {
      const cluster = await withAdmin(command, (admin) => admin.getCluster());
      await report(
        command,
        cluster,
        cluster.shards.length > 0 ? table(cluster.shards, SHARD_COLUMNS) : ALONE,
      );
    });
}
