import { QuietLog } from "../broker/quiet-log.js";
import { SqliteStore } from "../store/sqlite/sqlite-store.js";
import { openBroker, type Role, type RoleContext } from "./role.js";

/** A broker on SQLite is the only one, and serves from the moment that its port is bound. */
export async function openSqliteRole(context: RoleContext): Promise<Role> {
  const { settings, log, onFailure } = context;
  const trouble = new QuietLog(log, "warn");
  const onTrouble = (error: Error): void =>
    trouble.report(performance.now(), { error: error.message }, "storage upkeep failed");
  const store = SqliteStore.open({ ...settings.store, onTrouble, onFailure });
  const serving = await openBroker(context, store).catch(async (error) => {
    await store.close();
    throw error;
  });
  const { broker } = serving;
  return {
    serving,
    details: { dataDir: settings.store.dataDir, messages: broker.core.scheduler.slots.count },
    start: async () => {},
    drain: () => broker.drain(),
    async close(): Promise<void> {
      await broker.close();
      await store.close();
    },
  };
}
