/** A scratch PostgreSQL server on loopback. The benchmark uses it too. */
import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";

const DEBIAN_VERSIONS = "/usr/lib/postgresql";
export const PASSWORD = "hush-7c1f";

/** The folder of the server's programs, if they are installed. */
export const POSTGRES_BIN: string | undefined = [
  ...(existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS) : [])
    .sort((a, b) => Number(b) - Number(a))
    .map((version) => join(DEBIAN_VERSIONS, version, "bin")),
  ...(process.env.PATH ?? "").split(":"),
].find((folder) => existsSync(join(folder, "initdb")));

/** PostgreSQL refuses to run as root. */
function owner(): { uid: number; gid: number } | undefined {
  const id = (flag: string): number => Number(execFileSync("id", [flag, "nobody"]));
  return process.getuid?.() === 0 ? { uid: id("-u"), gid: id("-g") } : undefined;
}

export async function sql(url: string, text: string): Promise<pg.QueryResultRow[]> {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

/** Resolves with the URL of a new database, by default on the test run's server. */
export async function createDatabase(server = process.env.TEST_POSTGRES_URL, options = ""): Promise<string> {
  if (!server) throw new Error("no PostgreSQL server was started for this test");
  const name = `db_${randomUUID().slice(0, 8)}`;
  await sql(server, `CREATE DATABASE ${name} ${options}`);
  return server.replace(/\w+$/, name);
}

export class PostgresServer {
  private child: ChildProcess | undefined;
  private readonly quit = (): void => void this.child?.kill("SIGQUIT");

  private constructor(
    private readonly folder: string,
    private readonly port: number,
    private readonly settings: Record<string, string>,
  ) {}

  /** Tests crash processes and never the machine, so by default nothing is synced. */
  static async start(
    settings: Record<string, string> = { fsync: "off", max_connections: "300" },
    parent = tmpdir(),
  ): Promise<PostgresServer> {
    const probe = createServer().listen(0, "127.0.0.1");
    await once(probe, "listening");
    const folder = mkdtempSync(join(parent, "fila-postgres-"));
    const server = new PostgresServer(folder, (probe.address() as AddressInfo).port, settings);
    try {
      const user = owner();
      if (user) chownSync(folder, user.uid, user.gid);
      writeFileSync(join(folder, "password"), PASSWORD, { mode: 0o644 });
      const args = "-D data -U fila -A password --pwfile password -E UTF8 --locale C --no-sync".split(" ");
      await promisify(execFile)(`${POSTGRES_BIN}/initdb`, args, { cwd: folder, ...user }).finally(() =>
        once(probe.close(), "close"),
      );
      await server.start();
      return server;
    } catch (error) {
      await server.dispose();
      throw error;
    }
  }

  get url(): string {
    return `postgres://fila:${PASSWORD}@127.0.0.1:${this.port}/postgres`;
  }

  get pid(): number {
    return this.child?.pid as number;
  }

  start(): Promise<void> {
    const settings = {
      ...this.settings,
      port: this.port,
      listen_addresses: "127.0.0.1",
      unix_socket_directories: "",
    };
    const args = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
    const child = spawn(`${POSTGRES_BIN}/postgres`, ["-D", "data", ...args], {
      cwd: this.folder,
      env: { LC_ALL: "C" },
      stdio: ["ignore", "ignore", "pipe"],
      ...owner(),
    });
    this.child = child;
    process.once("exit", this.quit);
    let log = "";
    return new Promise((resolve, reject) => {
      child.once("close", () => reject(new Error(`postgres exited: ${log}`)));
      child.stderr.on("data", (chunk) => {
        log = (log + chunk).slice(-4000);
        if (log.includes("ready to accept connections")) resolve();
      });
    });
  }

  /** SIGQUIT is a crash, from which the next start recovers. SIGINT is a clean stop. */
  async stop(signal: "SIGQUIT" | "SIGINT" = "SIGQUIT"): Promise<void> {
    process.off("exit", this.quit);
    if (this.child?.kill(signal)) await once(this.child, "close");
  }

  async dispose(): Promise<void> {
    await this.stop();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
