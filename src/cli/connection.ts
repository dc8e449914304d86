/** The global flags that say how to reach a broker, and the client that they make. */
import { type Command, Option } from "commander";
import type { Admin, ConnectOptions, FilaClient, TlsOptions } from "../../clients/typescript/src/index.js";
import { PemFile } from "../text/pem.js";
import { UsageError } from "./errors.js";
import { readBytes } from "./files.js";

interface ConnectionFlags {
  addr?: string;
  apiKey?: string;
  tls?: boolean;
  tlsCaCert?: string;
  tlsCert?: string;
  tlsKey?: string;
}

const DEFAULT_ADDR = "127.0.0.1:5555";

export function addConnectionFlags(program: Command): void {
  program
    .addOption(
      new Option("--addr <host:port>", `the broker, or several with commas; ${DEFAULT_ADDR} by default`).env(
        "FILA_ADDR",
      ),
    )
    .addOption(new Option("--api-key <key>", "the API key, if the broker asks for one").env("FILA_API_KEY"))
    .option("--tls", "connect with TLS, trusting the usual authorities")
    .option("--tls-ca-cert <file>", "connect with TLS, trusting this authority")
    .option("--tls-cert <file>", "the client certificate for mutual TLS")
    .option("--tls-key <file>", "its private key");
}

async function readPem(flag: string, path: string | undefined): Promise<PemFile | undefined> {
  return path === undefined ? undefined : new PemFile(`${flag} (${path})`, await readBytes(path));
}

async function tlsFrom({ tls, tlsCaCert, tlsCert, tlsKey }: ConnectionFlags): Promise<TlsOptions | boolean> {
  if ((tlsCert === undefined) !== (tlsKey === undefined)) {
    throw new UsageError("--tls-cert and --tls-key go together; give both");
  }
  if (tlsCaCert === undefined && tlsCert === undefined) return tls === true;
  const ca = await readPem("--tls-ca-cert", tlsCaCert);
  const cert = await readPem("--tls-cert", tlsCert);
  const key = await readPem("--tls-key", tlsKey);
  ca?.certificate();
  if (cert) key?.checkIsKeyOf(cert);
  return { ca: ca?.text, cert: cert?.text, key: key?.text };
}

/** Does not reconnect unless `more` says so: a command that loses its broker should say so and end. */
export async function withClient<Result>(
  command: Command,
  use: (client: FilaClient) => Promise<Result>,
  more: ConnectOptions = {},
): Promise<Result> {
  const flags = command.optsWithGlobals<ConnectionFlags>();
  // Falling back to the default could send a script's commands to the wrong broker.
  if (flags.addr?.trim() === "" && command.getOptionValueSourceWithGlobals("addr") === "cli") {
    throw new UsageError(`--addr is empty; give HOST:PORT, such as ${DEFAULT_ADDR}`);
  }
  const options = { apiKey: flags.apiKey?.trim(), tls: await tlsFrom(flags), reconnect: false, ...more };
  const sdk = await import("../../clients/typescript/src/index.js");
  const client = await sdk.FilaClient.connect(flags.addr?.trim() || DEFAULT_ADDR, options);
  try {
    return await use(client);
  } finally {
    await client.close();
  }
}

export function withAdmin<Result>(command: Command, use: (admin: Admin) => Promise<Result>): Promise<Result> {
  return withClient(command, (client) => use(client.admin));
}
