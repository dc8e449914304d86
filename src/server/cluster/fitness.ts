import { StoredCatalog } from "../../broker/catalog.js";
import { type StoredBacklogs, tallyPage } from "../../store/backlogs.js";
import { type Client, shardSchema } from "../../store/postgres/connect.js";
import { messagePages, readCatalog } from "../../store/postgres/loading.js";
import { checkFit } from "../fitness.js";
import type { Settings } from "../settings.js";

/** So that a standby with the wrong settings fails at its start, and not at a failover. */
export async function checkFitToLead(client: Client, shard: string, settings: Settings): Promise<void> {
  const schema = shardSchema(shard);
  const catalog = new StoredCatalog(await readCatalog(client, schema));
  const backlogs: StoredBacklogs = new Map();
  for await (const page of messagePages(client, schema)) tallyPage(backlogs, page);
  checkFit(settings, catalog, backlogs);
}
