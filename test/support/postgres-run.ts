/** One PostgreSQL server for the whole run. Test processes inherit its URL. */
import { POSTGRES_BIN, PostgresServer } from "./postgres.js";

export default async function setup() {
  if (!POSTGRES_BIN)
    return console.warn("PostgreSQL is not installed, so the tests that need it are skipped.");
  const server = await PostgresServer.start();
  process.env.TEST_POSTGRES_URL = server.url;
  return () => server.dispose();
}
