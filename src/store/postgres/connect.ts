import pg from "pg";

const INT8 = 20;
const CONNECT_TIMEOUT_MS = 3000;

export type Client = pg.Client;

export function clientConfig(url: string, queryTimeoutMs?: number): pg.ClientConfig {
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
  const { host, port, database } = new pg.Client({ connectionString: url });
  return `${host}:${port}/${database ?? ""}`;
}

export function shardSchema(shard: string): string {
  return pg.escapeIdentifier(`fila_shard_${shard}`);
}
