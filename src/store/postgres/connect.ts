import pg from "pg";

const INT8 = 20;
const OLDEST_VERSION = 14;
const CONNECT_TIMEOUT_MS = 3000;

export type Client = pg.Client;

export interface ShardLocation {
  url: string;
  catalogUrl: string;
  shard: string;
}

/** A password with a bare / ? or # would be read as the host or the database, and shown as such. */
function checkUrl(url: string): void {
  if (/^postgres(ql)?:\/\/[^/?#]*([/?][^@#]*)?$/.test(url) && URL.canParse(url.replace("@/", "@host/")))
    return;
  throw new Error(
    "a PostgreSQL URL must be postgres://USER:PASSWORD@HOST:PORT/DATABASE, with any / ? # or @ in its parts percent-encoded",
  );
}

function clientConfig(url: string, queryTimeoutMs?: number): pg.ClientConfig {
  checkUrl(url);
  return {
    connectionString: url,
    application_name: "fila",
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    query_timeout: queryTimeoutMs,
    keepAlive: true,
    // Every bigint that Fila stores is below 2^53.
    types: {
      getTypeParser: (oid: number) => (oid === INT8 ? Number : pg.types.getTypeParser(oid)),
    } as pg.CustomTypesConfig,
  };
}

export async function connect(url: string, queryTimeoutMs?: number): Promise<Client> {
  const client = new pg.Client(clientConfig(url, queryTimeoutMs));
  // Whoever uses the connection next finds out; without a listener the error would end the process.
  client.on("error", () => {});
  await client.connect();
  return client;
}

/** Refuses a server that Fila cannot use, and makes commits as durable as asked. Resolves with the major version. */
export async function prepare(client: Client, sync: "full" | "normal" = "full"): Promise<number> {
  const { rows } = await client.query(
    `SELECT current_setting('server_version_num')::int / 10000 AS version, current_setting('server_encoding') AS encoding,
            current_setting('synchronous_commit') = 'off' AS unsynced`,
  );
  const [{ version, encoding, unsynced }] = rows;
  if (version < OLDEST_VERSION)
    throw new Error(`it is version ${version}, and Fila needs ${OLDEST_VERSION} or later`);
  if (encoding !== "UTF8" && encoding !== "SQL_ASCII")
    throw new Error(`the database's encoding is ${encoding}, and Fila needs UTF8`);
  // A stronger setting of the server's, such as remote_apply, is kept.
  if (sync === "normal" || unsynced)
    await client.query(`SET synchronous_commit = ${sync === "full" ? "on" : "off"}`);
  return version;
}

/** Runs `work` on a connection of its own. */
export async function withClient<T>(
  url: string,
  work: (client: Client) => Promise<T>,
  queryTimeoutMs?: number,
): Promise<T> {
  const client = await connect(url, queryTimeoutMs).catch(cannotUse(url));
  return work(client).finally(() => disconnect(client));
}

/** Runs `work` on a connection to a shard's database and one to the catalogue's. One URL makes them the same. */
export function withClients<T>(
  { url, catalogUrl }: ShardLocation,
  work: (client: Client, catalog: Client) => Promise<T>,
  queryTimeoutMs?: number,
): Promise<T> {
  const both = (client: Client): Promise<T> =>
    catalogUrl === url
      ? work(client, client)
      : withClient(catalogUrl, (catalog) => work(client, catalog), queryTimeoutMs);
  return withClient(url, both, queryTimeoutMs);
}

/** The same for every URL that leads to one database, or to a physical replica of it. */
export async function databaseId(client: Client): Promise<string> {
  // Some hosted servers keep their identifier to themselves.
  const system = await client.query("SELECT system_identifier::text AS id FROM pg_control_system()").then(
    ({ rows }) => rows[0].id,
    (error) => (wasRolledBack(error) ? "" : Promise.reject(error)),
  );
  return `${system}/${(await client.query("SELECT current_database() AS name")).rows[0].name}`;
}

export function cannotUse(url: string): (error: Error) => never {
  return (error) => {
    throw new Error(`cannot use PostgreSQL at ${describeUrl(url)}: ${error.message || codeOf(error)}`);
  };
}

/** Closes at once. A polite goodbye would wait for a server that may be out of reach. */
export function disconnect(client: Client): void {
  client.connection.stream.destroy();
}

/** For work that may use any connection, and that must outlast a restart of the server. */
export function createPool(url: string, queryTimeoutMs: number): pg.Pool {
  return new pg.Pool({ ...clientConfig(url, queryTimeoutMs), max: 2 }).on("error", () => {});
}

/** The server ran the statement and undid it. After any other error, the outcome is unknown. */
export function wasRolledBack(error: unknown): error is pg.DatabaseError {
  // By code, since the severity is translated. These classes end the session.
  return error instanceof pg.DatabaseError && !/^(08|57P|25P03)/.test(error.code ?? "08");
}

export function codeOf(error: unknown): string {
  return (error as { code?: string }).code ?? "";
}

/** Fit for a log: the host and the database, and no password. */
export function describeUrl(url: string): string {
  const { host, port, database } = new pg.Client(clientConfig(url));
  return `${host}:${port}/${database ?? ""}`;
}

export function shardSchema(shard: string): string {
  return pg.escapeIdentifier(`fila_shard_${shard}`);
}
