/** The broker's settings: flags, then the environment, then fila.toml, then defaults. */
import { dirname, resolve } from "node:path";
import { DEFAULT_HOOK_LIMITS, type HookLimits } from "../hooks/hook.js";
import { nearest } from "../text/spelling.js";
import { MAX_FRAME_BYTES } from "../wire/limits.js";
import { formatAddress } from "./addresses.js";
import { DEFAULT_SHARD } from "./cluster/cluster.js";
import { readSettingsFile, type SettingsFile } from "./settings-file.js";
import { ENVIRONMENT, type Key, parseValue, SettingsError, type Value } from "./settings-keys.js";

export { SettingsError };

export interface PostgresSettings {
  url: string;
  /** Of the database that all shards share. */
  catalogUrl: string;
  shard: string;
}

/** Every path is absolute. */
export interface Settings {
  fibp: {
    /** An IPv6 address has no brackets here. */
    host: string;
    port: number;
    maxFrameBytes: number;
    keepaliveIntervalMs: number;
    keepaliveTimeoutMs: number;
    maxPrefetch: number;
    portFile?: string;
    /** `HOST:PORT`, for sending clients to this broker. */
    advertiseAddr?: string;
  };
  /** Names in lower case, besides localhost and IP addresses. */
  http: { allowedHosts: string[] };
  limits: {
    maxPayloadBytes: number;
    maxHeaderBytes: number;
    maxConnections: number;
    handshakeTimeoutMs: number;
    /** Per connection. */
    maxRequestsInFlight: number;
    /** Per connection. */
    maxStreams: number;
    /** Over all connections. */
    maxBufferedBytes: number;
    /** Per queue. */
    maxDedupeKeys: number;
  };
  scheduler: { quantum: number };
  lua: HookLimits;
  store: { dataDir: string; sync: Value<"store.sync">; cacheBytes: number; postgres?: PostgresSettings };
  tls?: { certFile: string; keyFile: string; caFile?: string };
  auth?: { bootstrapApiKey: string };
  /** The first encrypts; the rest are older keys. */
  encryptionKeys: Buffer[];
  log: { level: Value<"log.level">; format: Value<"log.format"> };
}

/** The values of --listen, --data-dir and --log-level. */
export interface SettingsOverrides {
  listenAddr?: string;
  dataDir?: string;
  logLevel?: string;
}

export interface SettingsSources {
  /** False looks for no file. */
  configFile?: string | false;
  /** In place of the usual defaults. */
  defaults?: SettingsOverrides;
  overrides?: SettingsOverrides;
  env: NodeJS.ProcessEnv;
  cwd: string;
}

export interface LoadedSettings {
  settings: Settings;
  file: string | undefined;
  warnings: string[];
}

const MIB = 1024 * 1024;
const API_KEY_VARIABLE = "FILA_BOOTSTRAP_APIKEY";
const VARIABLES = [...Object.values(ENVIRONMENT), "FILA_CONFIG", "FILA_ENCRYPTION_KEY"];
const FLAGS: [Key, keyof SettingsOverrides, string][] = [
  ["fibp.listen_addr", "listenAddr", "--listen"],
  ["store.data_dir", "dataDir", "--data-dir"],
  ["log.level", "logLevel", "--log-level"],
];

/** Each key's winning value. Values that lose are checked too, so a file stays good without its overrides. */
class Choices {
  private readonly chosen = new Map<Key, { value: unknown; folder: string }>();

  set(key: Key, value: unknown, source: string, folder: string): void {
    const name = key === "server.listen_addr" ? "fibp.listen_addr" : key;
    this.chosen.set(name, { value: parseValue(key, value, source), folder });
  }

  get<Name extends Key>(key: Name): Value<Name> | undefined {
    return this.chosen.get(key)?.value as Value<Name> | undefined;
  }

  /** A relative path in a file starts from that file's folder. */
  path(key: Key): string | undefined {
    const choice = this.chosen.get(key);
    return choice && resolve(choice.folder, choice.value as string);
  }
}

/** Throws SettingsError. */
export function loadSettings(sources: SettingsSources): LoadedSettings {
  const { defaults = {}, overrides = {}, env, cwd } = sources;
  const configFile = sources.configFile ?? (env.FILA_CONFIG?.trim() || undefined);
  const file = configFile === false ? undefined : readSettingsFile(configFile, cwd);
  const warnings = [...(file?.warnings ?? [])];
  const choices = new Choices();
  for (const [key, name] of FLAGS) if (defaults[name]) choices.set(key, defaults[name], "by default", cwd);
  if (file) chooseFromFile(choices, file, warnings);
  for (const [key, variable] of Object.entries(ENVIRONMENT)) {
    const value = env[variable]?.trim();
    if (value) choices.set(key as Key, value, `from ${variable}`, cwd);
  }
  for (const [key, override, flag] of FLAGS) {
    if (overrides[override] !== undefined) choices.set(key, overrides[override], `from ${flag}`, cwd);
  }
  const settings: Settings = {
    ...plainSettings(choices, cwd),
    tls: tlsSettings(choices, file),
    auth: authSettings(choices, file, env),
    encryptionKeys: encryptionKeys(env.FILA_ENCRYPTION_KEY ?? ""),
  };
  for (const [name, intended] of misspeltVariables(env)) {
    warnings.push(`the environment variable ${name} is ignored (did you mean ${intended}?)`);
  }
  return { settings, file: file?.path, warnings };
}

function chooseFromFile(choices: Choices, { path, values }: SettingsFile, warnings: string[]): void {
  const alias = values.get("server.listen_addr");
  if (alias !== undefined) choices.set("server.listen_addr", alias, `in ${path}`, dirname(path));
  for (const [key, value] of values) {
    if (key !== "server.listen_addr") choices.set(key, value, `in ${path}`, dirname(path));
  }
  if (alias !== undefined && alias !== (values.get("fibp.listen_addr") ?? alias)) {
    warnings.push(`server.listen_addr in ${path} is ignored, because fibp.listen_addr is set too`);
  }
}

function plainSettings(choices: Choices, cwd: string): Omit<Settings, "encryptionKeys"> {
  const advertised = choices.get("fibp.advertise_addr");
  return {
    fibp: {
      ...(choices.get("fibp.listen_addr") ?? { host: "127.0.0.1", port: 5555 }),
      maxFrameBytes: choices.get("fibp.max_frame_size") ?? MAX_FRAME_BYTES,
      // A client should give up on a frozen leader soon after its standby has taken over.
      keepaliveIntervalMs:
        choices.get("fibp.keepalive_interval_secs") ?? (choices.get("store.url") ? 3000 : 15_000),
      keepaliveTimeoutMs: choices.get("fibp.keepalive_timeout_secs") ?? 10_000,
      maxPrefetch: choices.get("fibp.max_prefetch") ?? 1000,
      portFile: choices.path("fibp.port_file"),
      advertiseAddr: advertised && formatAddress(advertised.host, advertised.port),
    },
    http: { allowedHosts: choices.get("http.allowed_hosts") ?? [] },
    limits: {
      maxPayloadBytes: choices.get("limits.max_payload_bytes") ?? MAX_FRAME_BYTES,
      maxHeaderBytes: choices.get("limits.max_header_bytes") ?? 64 * 1024,
      maxConnections: choices.get("limits.max_connections") ?? 10_000,
      handshakeTimeoutMs: choices.get("limits.handshake_timeout_ms") ?? 10_000,
      maxRequestsInFlight: choices.get("limits.max_requests_in_flight") ?? 1024,
      maxStreams: choices.get("limits.max_streams") ?? 1024,
      maxBufferedBytes: choices.get("limits.max_buffered_bytes") ?? 256 * MIB,
      maxDedupeKeys: choices.get("limits.max_dedupe_keys") ?? 1_000_000,
    },
    scheduler: { quantum: choices.get("scheduler.quantum") ?? 1 },
    lua: {
      timeoutMs: choices.get("lua.default_timeout_ms") ?? DEFAULT_HOOK_LIMITS.timeoutMs,
      memoryLimitBytes: choices.get("lua.default_memory_limit_bytes") ?? DEFAULT_HOOK_LIMITS.memoryLimitBytes,
      breakerThreshold: choices.get("lua.circuit_breaker_threshold") ?? DEFAULT_HOOK_LIMITS.breakerThreshold,
      breakerCooldownMs:
        choices.get("lua.circuit_breaker_cooldown_ms") ?? DEFAULT_HOOK_LIMITS.breakerCooldownMs,
    },
    store: {
      dataDir: choices.path("store.data_dir") ?? resolve(cwd, "data"),
      sync: choices.get("store.sync") ?? "full",
      cacheBytes: choices.get("store.cache_bytes") ?? 16 * MIB,
      postgres: postgresSettings(choices),
    },
    log: { level: choices.get("log.level") ?? "info", format: choices.get("log.format") ?? "auto" },
  };
}

function postgresSettings(choices: Choices): PostgresSettings | undefined {
  const url = choices.get("store.url");
  const catalogUrl = choices.get("store.catalog_url");
  const shard = choices.get("store.shard");
  if (url !== undefined) return { url, catalogUrl: catalogUrl ?? url, shard: shard ?? DEFAULT_SHARD };
  if (catalogUrl === undefined && shard === undefined) return undefined;
  throw new SettingsError(
    `store.${shard ? "shard" : "catalog_url"} needs store.url, since shards are kept in PostgreSQL`,
  );
}

function tlsSettings(choices: Choices, file: SettingsFile | undefined): Settings["tls"] {
  const certFile = choices.path("tls.cert_file");
  const keyFile = choices.path("tls.key_file");
  const caFile = choices.path("tls.ca_file");
  if (certFile && keyFile) return { certFile, keyFile, caFile };
  if (!(certFile || keyFile || caFile || file?.sections.has("tls"))) return undefined;
  throw new SettingsError(
    `tls.${certFile ? "key_file" : "cert_file"} in ${file?.path} is missing; set cert_file and key_file, or remove [tls] to run without TLS`,
  );
}

function authSettings(
  choices: Choices,
  file: SettingsFile | undefined,
  env: NodeJS.ProcessEnv,
): Settings["auth"] {
  const bootstrapApiKey = choices.get("auth.bootstrap_apikey");
  if (bootstrapApiKey !== undefined) return { bootstrapApiKey };
  if (file?.sections.has("auth")) {
    throw new SettingsError(
      `auth.bootstrap_apikey in ${file.path} is missing; set it or ${API_KEY_VARIABLE}, or remove [auth] to run without API keys`,
    );
  }
  // Most often a secret that a deployment failed to fill in.
  if (env[API_KEY_VARIABLE] !== undefined) {
    throw new SettingsError(
      `${API_KEY_VARIABLE} is empty; give it a key, or unset it to run without API keys`,
    );
  }
  const slip = misspeltVariables(env).find(([, intended]) => intended === API_KEY_VARIABLE);
  if (slip === undefined) return undefined;
  throw new SettingsError(
    `unknown environment variable ${slip[0]} (did you mean ${API_KEY_VARIABLE}?); correct or unset it, since ignoring it would leave the broker open`,
  );
}

/** Only near misses: Kubernetes, for one, sets FILA_ variables of its own. */
function misspeltVariables(env: NodeJS.ProcessEnv): [name: string, intended: string][] {
  return Object.keys(env).flatMap((name) => {
    const intended = VARIABLES.includes(name) ? undefined : nearest(name, VARIABLES);
    return intended !== undefined && /^fila/i.test(name) ? [[name, intended]] : [];
  });
}

function encryptionKeys(list: string): Buffer[] {
  if (list.trim() === "") return [];
  return list.split(",").map((entry, index, entries) => {
    const key = entry.trim();
    if (/^[0-9a-f]{64}$/i.test(key)) return Buffer.from(key, "hex");
    if (/^[\w+/-]{43}=?$/.test(key)) return Buffer.from(key, "base64");
    const which = entries.length > 1 ? `key ${index + 1} of ` : "";
    throw new SettingsError(
      `${which}FILA_ENCRYPTION_KEY must be 32 bytes, as 64 hex digits or 44 base64 characters (it has ${key.length} characters); make one with: openssl rand -hex 32`,
    );
  });
}
