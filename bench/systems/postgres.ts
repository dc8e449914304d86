import { chmodSync } from "node:fs";
import { POSTGRES_BIN, PostgresServer } from "../../test/support/postgres.js";
import { versionOf } from "../harness/daemon.js";
import type { Trial } from "../scenarios/scenario.js";
import { FilaDriver, fila } from "./fila.js";
import type { ServerOptions } from "./fila-server.js";
import type { Driver, System } from "./system.js";

/** For every system. The rest are PostgreSQL's defaults, so each commit is synced. */
const SETTINGS = { shared_buffers: "512MB", max_wal_size: "4GB" };

export function postgresVersion(): string | undefined {
  const version = POSTGRES_BIN && versionOf(`${POSTGRES_BIN}/postgres`);
  return version && `PostgreSQL ${version}`;
}

export function startPostgres({ folder }: Trial): Promise<PostgresServer> {
  // The server may run as another user, who has to reach its own folder in this one.
  chmodSync(folder, 0o711);
  return PostgresServer.start(SETTINGS, folder);
}

export function storedIn(server: { url: string }): ServerOptions {
  return { toml: `[store]\nurl = "${server.url}"\n` };
}

/** A driver with a server of its own, which closes with it. */
export async function onPostgres(
  trial: Trial,
  start: (server: PostgresServer) => Promise<Driver>,
): Promise<Driver> {
  const server = await startPostgres(trial);
  const driver = await start(server);
  const close = driver.close.bind(driver);
  driver.close = () => close().then(() => server.dispose());
  return driver;
}

export const filaPostgres: System = {
  ...fila,
  name: "fila-postgres",
  label: "Fila on PostgreSQL",
  version: () => postgresVersion() && `${fila.version()} on ${postgresVersion()}`,
  start: (trial) => onPostgres(trial, (server) => FilaDriver.start(trial, storedIn(server))),
};
