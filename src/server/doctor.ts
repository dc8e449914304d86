import { accessSync, constants, existsSync, statfsSync, statSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { StoredCatalog } from "../broker/catalog.js";
import {
  type Client,
  cannotUse,
  describeUrl,
  prepare,
  shardSchema,
  withClient,
} from "../store/postgres/connect.js";
import { SHARED_SCHEMA } from "../store/postgres/directory.js";
import { formatOf, SHARD_MIGRATIONS, SHARED_MIGRATIONS } from "../store/postgres/migrations.js";
import { examine } from "../store/sqlite/examine.js";
import { checkDatabaseWritable, databasePath, lockFolder } from "../store/sqlite/files.js";
import { plural } from "../text/plural.js";
import { formatAddress, isLoopback, isOpenToAll } from "./addresses.js";
import { advertisedAddr } from "./cluster/cluster.js";
import { checkFit } from "./fitness.js";
import type { PostgresSettings, Settings } from "./settings.js";
import { loadTls, validities } from "./tls.js";

export interface Finding {
  name: string;
  status: "ok" | "warning" | "failed";
  detail: string;
}

type Verdict = Omit<Finding, "name">;
type Check = (settings: Settings) => Verdict | Promise<Verdict>;

const QUERY_TIMEOUT_MS = 4000;
const MIB = 1024 * 1024;
const LOW_SPACE_BYTES = 256 * MIB;

const ok = (detail: string): Verdict => ({ status: "ok", detail });
const warning = (detail: string): Verdict => ({ status: "warning", detail });

/** Checks what a start would need, and changes nothing. A check fails by throwing. */
export async function diagnose(settings: Settings): Promise<Finding[]> {
  const { postgres } = settings.store;
  const checks: Record<string, Check> = {
    access,
    certificates,
    ...(postgres ? postgresChecks(postgres) : { "data folder": dataFolder, database }),
  };
  const { portFile } = settings.fibp;
  if (portFile !== undefined) checks["port file"] = () => portFileAt(portFile, settings);
  const findings = Object.entries(checks).map(async ([name, check]): Promise<Finding> => {
    try {
      return { name, ...(await check(settings)) };
    } catch (error) {
      return { name, status: "failed", detail: (error as Error).message };
    }
  });
  return Promise.all(findings);
}

function postgresChecks({ url, catalogUrl, shard }: PostgresSettings): Record<string, Check> {
  return {
    "advertised address": ({ fibp }) =>
      ok(advertisedAddr(fibp.advertiseAddr ?? formatAddress(fibp.host, fibp.port))),
    database: () => schema(url, shardSchema(shard), SHARD_MIGRATIONS),
    catalogue: () => schema(catalogUrl, SHARED_SCHEMA, SHARED_MIGRATIONS),
  };
}

function schema(url: string, name: string, migrations: readonly string[]): Promise<Verdict> {
  const look = async (client: Client): Promise<Verdict> => {
    const version = await prepare(client);
    const format = await formatOf(client, name, migrations);
    const state = format === 0 ? "is created by the first start" : `has format ${format}`;
    return ok(`PostgreSQL ${version} at ${describeUrl(url)}; the schema ${name} ${state}`);
  };
  return withClient(url, (client) => look(client).catch(cannotUse(url)), QUERY_TIMEOUT_MS);
}

function access({ fibp, auth, tls }: Settings): Verdict {
  if (isLoopback(fibp.host)) return ok(`listens on loopback only, with API keys ${auth ? "on" : "off"}`);
  if (isOpenToAll(fibp.host, { auth, tls }))
    return warning(`anyone who can reach ${fibp.host} controls the broker; set FILA_BOOTSTRAP_APIKEY`);
  return tls
    ? ok(`clients of ${fibp.host} must authenticate`)
    : warning("API keys cross the network in plaintext; set [tls]");
}

function certificates({ tls }: Settings): Verdict {
  if (!tls) return ok("TLS is off");
  loadTls(tls);
  const found = validities(tls, Date.now());
  const invalid = found.find(({ state }) => state === "invalid");
  if (invalid) throw new Error(invalid.text);
  const verdict = found.some(({ state }) => state === "ending") ? warning : ok;
  return verdict(found.map(({ text }) => text).join("; "));
}

function checkFolder(folder: string): void {
  if (!existsSync(folder)) throw new Error(`the folder ${folder} does not exist`);
  if (!statSync(folder).isDirectory()) throw new Error(`${folder} is not a folder`);
  try {
    accessSync(folder, constants.R_OK | constants.W_OK | constants.X_OK);
  } catch {
    throw new Error(`this user cannot write to ${folder}`);
  }
}

function portFileAt(path: string, { store }: Settings): Verdict {
  const folder = dirname(path);
  const madeByStart =
    !store.postgres && !existsSync(folder) && (store.dataDir + sep).startsWith(folder + sep);
  if (!madeByStart) checkFolder(folder);
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) throw new Error(`${path} is a folder`);
  return ok(`${path} can be written`);
}

function dataFolder({ store: { dataDir } }: Settings): Verdict {
  let nearest = dataDir;
  while (!existsSync(nearest)) nearest = dirname(nearest);
  checkFolder(nearest);
  const { bavail, bsize } = statfsSync(nearest);
  const state =
    nearest !== dataDir
      ? "will be created"
      : inUse(dataDir)
        ? "is in use by a running broker"
        : "is writable";
  return (bavail * bsize < LOW_SPACE_BYTES ? warning : ok)(
    `${dataDir} ${state}; ${Math.floor((bavail * bsize) / MIB)} MiB free`,
  );
}

function inUse(dataDir: string): boolean {
  if (!existsSync(join(dataDir, "fila.lock"))) return false;
  const lock = lockFolder(dataDir);
  lock?.close();
  return lock === undefined;
}

function database(settings: Settings): Verdict {
  const path = databasePath(settings.store.dataDir);
  checkDatabaseWritable(path);
  if (!existsSync(path)) return ok("none yet; the first start creates it");
  let found: ReturnType<typeof examine>;
  try {
    found = examine(path);
  } catch (error) {
    throw new Error(`cannot read ${path}: ${(error as Error).message}`);
  }
  if (found.problems.length > 0)
    throw new Error(`${path} is damaged (${found.problems.join("; ")}); restore a backup`);
  const catalog = new StoredCatalog(found.catalog);
  checkFit(settings, catalog, found.backlogs);
  const queues = catalog.all("queue");
  const messages = queues.reduce((sum, [, { id }]) => sum + (found.backlogs.get(id)?.messages ?? 0), 0);
  return ok(
    `format ${found.format}, intact, with ${plural(queues.length, "queue")} and ${plural(messages, "message")}`,
  );
}
