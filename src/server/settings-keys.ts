/** Every key of fila.toml, and what its value may be. */
import { isIPv6 } from "node:net";
import { z } from "zod";
import { MAX_FRAME_BYTES, MAX_WEIGHT } from "../wire/limits.js";

/** Its message is one line, fit to print, and holds no secret. */
export class SettingsError extends Error {}

/** A longer Node timer fires at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;
const MAX_COUNT = 2 ** 31 - 1;

function whole(min: number, max: number = Number.MAX_SAFE_INTEGER): z.ZodType<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `, ${min} or more` : ` from ${min} to ${max}`;
  return z.int(`must be a whole number${range}`).min(min).max(max);
}

function oneOf<const Word extends string>(...words: Word[]): z.ZodType<Word> {
  return z.enum(words, `must be one of ${words.join(", ")}`);
}

const secondsAsMs = z
  .number(`must be a number of seconds from 0.001 to ${Math.floor(MAX_TIMER_MS / 1000)}`)
  .min(0.001)
  .max(Math.floor(MAX_TIMER_MS / 1000))
  .transform((seconds) => Math.round(seconds * 1000));

const text = z.string("must be text that is not empty").regex(/\S/);

const ADDRESS_RULE = "must be HOST:PORT, such as 127.0.0.1:5555, 0.0.0.0:5555 or [::1]:5555";
const address = z.string(ADDRESS_RULE).transform((value, context) => {
  const [, bracketed, name, port] = /^(?:\[(.+)\]|([\w.-]+)):(\d+)$/.exec(value.trim()) ?? [];
  if (port === undefined || (bracketed !== undefined && !isIPv6(bracketed))) context.addIssue(ADDRESS_RULE);
  else if (Number(port) > 65_535) context.addIssue("must have a port from 0 to 65535");
  return { host: bracketed ?? name, port: Number(port) };
});

const HOSTS_RULE = 'must be a list of host names with no scheme or port, such as ["fila", "fila.internal"]';
/** A variable separates them with commas. */
const hostNames = z.preprocess(
  (value) => (typeof value === "string" ? value.split(",") : value),
  z.array(
    z
      .string(HOSTS_RULE)
      .trim()
      .toLowerCase()
      .regex(/^[\w-]+(\.[\w-]+)*$/),
    HOSTS_RULE,
  ),
);

export const postgresUrl = z
  .string("must be a URL such as postgres://USER:PASSWORD@HOST/DATABASE")
  .trim()
  .regex(/^postgres(ql)?:\/\//);
export const shardName = z
  .string("must be up to 40 lower-case letters, digits, _ and -")
  .regex(/^[a-z0-9_][a-z0-9_-]{0,39}$/);

export const KEYS = {
  "fibp.listen_addr": address,
  "server.listen_addr": address,
  "fibp.max_frame_size": whole(64 * 1024, MAX_FRAME_BYTES),
  "fibp.keepalive_interval_secs": secondsAsMs,
  "fibp.keepalive_timeout_secs": secondsAsMs,
  "fibp.max_prefetch": whole(1, MAX_COUNT),
  "fibp.port_file": text,
  "fibp.advertise_addr": address.refine(({ port }) => port > 0, "must have the port that clients use"),
  "http.allowed_hosts": hostNames,
  "limits.max_payload_bytes": whole(1, MAX_FRAME_BYTES),
  "limits.max_header_bytes": whole(1, MAX_FRAME_BYTES),
  "limits.max_connections": whole(1, MAX_COUNT),
  "limits.handshake_timeout_ms": whole(1, MAX_TIMER_MS),
  "limits.max_requests_in_flight": whole(1, MAX_COUNT),
  "limits.max_streams": whole(1, MAX_COUNT),
  "limits.max_buffered_bytes": whole(64 * 1024),
  // The most entries that a Map can hold.
  "limits.max_dedupe_keys": whole(1, 2 ** 24 - 1),
  "scheduler.quantum": whole(1, MAX_WEIGHT),
  "lua.default_timeout_ms": whole(1, MAX_TIMER_MS),
  "lua.default_memory_limit_bytes": whole(1),
  "lua.circuit_breaker_threshold": whole(1, MAX_COUNT),
  "lua.circuit_breaker_cooldown_ms": whole(0, MAX_TIMER_MS),
  "store.data_dir": text,
  "store.url": postgresUrl,
  "store.catalog_url": postgresUrl,
  "store.shard": shardName,
  "store.sync": oneOf("full", "normal"),
  "store.cache_bytes": whole(0, MAX_COUNT),
  "tls.cert_file": text,
  "tls.key_file": text,
  "tls.ca_file": text,
  "auth.bootstrap_apikey": text,
  "log.level": oneOf("trace", "debug", "info", "warn", "error", "fatal", "silent"),
  "log.format": oneOf("auto", "json", "pretty"),
};

export type Key = keyof typeof KEYS;
export type Value<Name extends Key> = z.output<(typeof KEYS)[Name]>;

export const ENVIRONMENT: Partial<Record<Key, string>> = {
  "fibp.listen_addr": "FILA_LISTEN_ADDR",
  "fibp.port_file": "FILA_FIBP_PORT_FILE",
  "http.allowed_hosts": "FILA_HTTP_ALLOWED_HOSTS",
  "fibp.advertise_addr": "FILA_ADVERTISE_ADDR",
  "store.data_dir": "FILA_DATA_DIR",
  "store.url": "FILA_STORE_URL",
  "store.catalog_url": "FILA_STORE_CATALOG_URL",
  "store.shard": "FILA_STORE_SHARD",
  "auth.bootstrap_apikey": "FILA_BOOTSTRAP_APIKEY",
  "log.level": "FILA_LOG_LEVEL",
};

/** A slip in these would leave the broker open, so it stops the start. Their values are never shown. */
export const SECURITY_SECTIONS: readonly string[] = ["auth", "tls"];

export function isKey(name: string): name is Key {
  return Object.hasOwn(KEYS, name);
}

export function sectionOf(key: string): string {
  return key.split(".")[0];
}

function describe(value: unknown): string {
  if (typeof value === "string") return `the text ${JSON.stringify(value.slice(0, 100))}`;
  if (Array.isArray(value)) return "a list";
  if (value instanceof Date) return "a date";
  return typeof value === "object" ? "a table" : String(value);
}

/** `source` completes "KEY …", as in "in fila.toml". */
export function parseValue<Name extends Key>(key: Name, value: unknown, source: string): Value<Name> {
  const result = KEYS[key].safeParse(value);
  if (result.success) return result.data as Value<Name>;
  // A URL may hold a password.
  const found =
    SECURITY_SECTIONS.includes(sectionOf(key)) || key.endsWith("url") ? "" : `, not ${describe(value)}`;
  throw new SettingsError(`${key} ${source} ${result.error.issues[0].message}${found}`);
}
