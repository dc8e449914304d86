import type { Command } from "commander";
import { plural } from "../text/plural.js";
import { addBrokerFlags, settingsFor } from "./broker-flags.js";
import { messageOf, UsageError } from "./errors.js";
import { report } from "./output.js";
import { Progress } from "./progress.js";

interface MigrateFlags {
  to: string;
  shard?: string;
  catalogUrl?: string;
}

async function checkFlags({ to, shard, catalogUrl }: MigrateFlags): Promise<void> {
  const { parseValue } = await import("../server/settings-keys.js");
  try {
    parseValue("store.url", to, "from --to");
    if (shard !== undefined) parseValue("store.shard", shard, "from --shard");
    if (catalogUrl !== undefined) parseValue("store.catalog_url", catalogUrl, "from --catalog-url");
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}

async function migrate(flags: MigrateFlags, command: Command): Promise<void> {
  await checkFlags(flags);
  const { dataDir, postgres } = (await settingsFor(command)).settings.store;
  const { DEFAULT_SHARD } = await import("../server/cluster/cluster.js");
  const { migrateToPostgres } = await import("../server/cluster/migration.js");
  const { to: url, shard = postgres?.shard ?? DEFAULT_SHARD } = flags;
  const configuredCatalog = postgres?.catalogUrl === postgres?.url ? undefined : postgres?.catalogUrl;
  const catalogUrl = flags.catalogUrl ?? configuredCatalog ?? url;
  const progress = new Progress();
  const moved = await migrateToPostgres(dataDir, { url, catalogUrl, shard }, (copiedRows, totalRows) =>
    progress.show(`Copied ${copiedRows} of ${totalRows} rows`),
  ).finally(() => progress.clear());
  const counts = [
    plural(moved.queues, "queue"),
    plural(moved.messages, "message"),
    plural(moved.topics, "topic"),
    plural(moved.records, "record"),
    plural(moved.dedupeKeys, "dedupe key"),
    plural(moved.configKeys, "config key"),
    plural(moved.apiKeys, "API key"),
  ];
  await report(command, { shard, ...moved }, [
    `Copied to the shard ${shard}, and the counts match: ${counts.join(", ")}`,
    `Now set [store] url and start the broker. The data in ${dataDir} is no longer needed.`,
  ]);
}

export function addMigrateCommand(program: Command): void {
  const command = program
    .command("migrate")
    .description("copy a stopped SQLite broker's whole state to PostgreSQL")
    .requiredOption("--to <url>", "the database, as postgres://USER:PASSWORD@HOST/DATABASE")
    .option("--shard <name>", "the shard to fill (default: [store] shard, else main)")
    .option(
      "--catalog-url <url>",
      "the database that all shards share (default: [store] catalog_url, else --to)",
    );
  addBrokerFlags(command).action(migrate);
}
