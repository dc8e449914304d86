import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { loadSettings, SettingsError, type SettingsSources } from "../../src/server/settings.js";
import { ENVIRONMENT, KEYS } from "../../src/server/settings-keys.js";

const cwd = mkdtempSync(join(tmpdir(), "fila-settings-"));
const file = join(cwd, "fila.toml");
const MIB = 1024 * 1024;
afterAll(() => rmSync(cwd, { recursive: true }));

function load(toml: string | Buffer, sources: Partial<SettingsSources> = {}) {
  writeFileSync(file, toml);
  return loadSettings({ env: {}, cwd, ...sources });
}

function refusal(toml: string | Buffer, sources: Partial<SettingsSources> = {}): string {
  try {
    load(toml, sources);
  } catch (error) {
    expect(error).toBeInstanceOf(SettingsError);
    expect((error as Error).message).not.toContain("\n");
    return (error as Error).message.replace(file, "fila.toml");
  }
  throw new Error("the settings were accepted");
}

describe("values", () => {
  test("the defaults", () => {
    expect(load("").settings).toEqual({
      fibp: {
        host: "127.0.0.1",
        port: 5555,
        maxFrameBytes: 16 * MIB,
        keepaliveIntervalMs: 15_000,
        keepaliveTimeoutMs: 10_000,
        maxPrefetch: 1000,
      },
      http: { allowedHosts: [] },
      limits: {
        maxPayloadBytes: 16 * MIB,
        maxHeaderBytes: 65_536,
        maxConnections: 10_000,
        handshakeTimeoutMs: 10_000,
        maxRequestsInFlight: 1024,
        maxStreams: 1024,
        maxBufferedBytes: 256 * MIB,
        maxDedupeKeys: 1_000_000,
      },
      scheduler: { quantum: 1 },
      lua: { timeoutMs: 10, memoryLimitBytes: MIB, breakerThreshold: 3, breakerCooldownMs: 10_000 },
      store: { dataDir: join(cwd, "data"), sync: "full", cacheBytes: 16 * MIB },
      encryptionKeys: [],
      log: { level: "info", format: "auto" },
    });
  });

  test("heartbeats are more frequent on PostgreSQL", () => {
    expect(load('[store]\nurl = "postgres://db/fila"').settings.fibp.keepaliveIntervalMs).toBe(3000);
  });

  test("every key reaches its setting", () => {
    const { settings, warnings } = load(`
      [fibp]
      listen_addr = "[::1]:0"
      max_frame_size = 65536
      keepalive_interval_secs = 0.25
      keepalive_timeout_secs = 2
      max_prefetch = 3
      port_file = "port"
      [http]
      allowed_hosts = ["fila", "Fila.Internal"]
      [limits]
      max_payload_bytes = 4
      max_header_bytes = 5
      max_connections = 6
      handshake_timeout_ms = 7
      max_requests_in_flight = 8
      max_streams = 9
      max_buffered_bytes = 1_000_000
      max_dedupe_keys = 11
      [scheduler]
      quantum = 12
      [lua]
      default_timeout_ms = 13
      default_memory_limit_bytes = 14
      circuit_breaker_threshold = 15
      circuit_breaker_cooldown_ms = 16
      [store]
      data_dir = "/var/lib/fila"
      sync = "normal"
      cache_bytes = 0
      [tls]
      cert_file = "c.pem"
      key_file = "k.pem"
      ca_file = "ca.pem"
      [auth]
      bootstrap_apikey = "root"
      [log]
      level = "debug"
      format = "pretty"
    `);
    expect(warnings).toEqual([]);
    expect(settings).toEqual({
      fibp: {
        host: "::1",
        port: 0,
        maxFrameBytes: 65_536,
        keepaliveIntervalMs: 250,
        keepaliveTimeoutMs: 2000,
        maxPrefetch: 3,
        portFile: join(cwd, "port"),
      },
      http: { allowedHosts: ["fila", "fila.internal"] },
      limits: {
        maxPayloadBytes: 4,
        maxHeaderBytes: 5,
        maxConnections: 6,
        handshakeTimeoutMs: 7,
        maxRequestsInFlight: 8,
        maxStreams: 9,
        maxBufferedBytes: 1_000_000,
        maxDedupeKeys: 11,
      },
      scheduler: { quantum: 12 },
      lua: { timeoutMs: 13, memoryLimitBytes: 14, breakerThreshold: 15, breakerCooldownMs: 16 },
      store: { dataDir: "/var/lib/fila", sync: "normal", cacheBytes: 0 },
      tls: { certFile: join(cwd, "c.pem"), keyFile: join(cwd, "k.pem"), caFile: join(cwd, "ca.pem") },
      auth: { bootstrapApiKey: "root" },
      encryptionKeys: [],
      log: { level: "debug", format: "pretty" },
    });
  });

  test.each([
    [
      "[fibp]\nmax_frame_size = 100",
      "fibp.max_frame_size in fila.toml must be a whole number from 65536 to 16777216, not 100",
    ],
    [
      '[scheduler]\nquantum = "5"',
      'scheduler.quantum in fila.toml must be a whole number from 1 to 1000000, not the text "5"',
    ],
    [
      "[fibp]\nkeepalive_timeout_secs = inf",
      "fibp.keepalive_timeout_secs in fila.toml must be a number of seconds",
    ],
    ['[store]\nsync = "off"', "store.sync in fila.toml must be one of full, normal"],
    ['[server]\nlisten_addr = "::1:5555"', "server.listen_addr in fila.toml must be HOST:PORT"],
    ['[fibp]\nlisten_addr = "localhost:65536"', "must have a port from 0 to 65535"],
    ["[fibp]\nmax_prefetch =\u00a01", "non-breaking"],
    ["[log]\nlevel = \u201cinfo\u201d", "curly quotes"],
    ["fibp = 1", "fibp in fila.toml must be a section"],
    ["[fibp]\n\nmax_prefetch = = 1", "fila.toml, line 3"],
  ])("%j is refused by name", (toml, message) => expect(refusal(toml)).toContain(message));

  test("a bad variable or flag names its source", () => {
    expect(refusal("", { env: { FILA_LOG_LEVEL: "loud" } })).toContain(
      "log.level from FILA_LOG_LEVEL must be",
    );
    expect(refusal("", { overrides: { listenAddr: "5555" } })).toContain("from --listen must be HOST:PORT");
  });

  test("the configuration page names every key and variable", () => {
    const page = readFileSync(new URL("../../docs/configuration.md", import.meta.url), "utf8");
    const names = [...Object.keys(KEYS), ...Object.values(ENVIRONMENT)];
    expect(names.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
  });
});

describe("sources", () => {
  test("a flag beats the environment, which beats the file", () => {
    const toml = '[server]\nlisten_addr = "localhost:1"';
    const env = { FILA_LISTEN_ADDR: "localhost:2" };
    expect(load(toml).settings.fibp.port).toBe(1);
    expect(load(toml, { env: { FILA_LISTEN_ADDR: "" } }).settings.fibp.port).toBe(1);
    expect(load(toml, { env }).settings.fibp.port).toBe(2);
    expect(load(toml, { env, overrides: { listenAddr: "localhost:3" } }).settings.fibp.port).toBe(3);
  });

  test("[fibp] wins over [server], with a warning", () => {
    const { settings, warnings } = load('fibp.listen_addr = "a:1"\nserver.listen_addr = "b:2"');
    expect(settings.fibp).toMatchObject({ host: "a", port: 1 });
    expect(warnings).toEqual([expect.stringContaining("server.listen_addr")]);
  });

  test("a path starts from the file that gives it, or else from the working directory", () => {
    mkdirSync(join(cwd, "etc"));
    writeFileSync(join(cwd, "etc/other.toml"), '[store]\ndata_dir = "here"');
    const loaded = load("", { env: { FILA_CONFIG: "etc/other.toml", FILA_FIBP_PORT_FILE: "port" } });
    expect(loaded.file).toBe(join(cwd, "etc/other.toml"));
    expect(loaded.settings.store.dataDir).toBe(join(cwd, "etc/here"));
    expect(loaded.settings.fibp.portFile).toBe(join(cwd, "port"));
  });

  test("a file that was asked for must exist", () => {
    expect(refusal("", { configFile: "gone.toml" })).toMatch(/gone\.toml: no such file/);
  });

  test("a file from Windows reads as the clean one, and undecodable bytes do not", () => {
    const toml = '\r\n[auth]\r\nbootstrap_apikey = "clé"\r\n';
    expect(load(Buffer.from(`\ufeff${toml}`, "utf16le")).settings.auth).toEqual({ bootstrapApiKey: "clé" });
    expect(refusal(Buffer.from(toml, "latin1"))).toContain("fila.toml, line 3: not valid UTF-8");
  });

  test.each([
    ["[fibp]\nmax_prefech = 1", "fibp.max_prefetch"],
    ["[fibp]\nmaxPrefetch = 1", "fibp.max_prefetch"],
    ["[schedular]\nquantum = 2", "scheduler.quantum"],
    ['data_dir = "x"', "store.data_dir"],
    ["[fibp]\nkeepalive_interval = 1", "fibp.keepalive_interval_secs"],
  ])("%j warns and suggests %s", (toml, key) => {
    expect(load(toml).warnings).toEqual([expect.stringContaining(`is ignored (did you mean ${key}?)`)]);
  });

  test("keys of other brokers' files only warn", () => {
    expect(load('[telemetry]\notlp_endpoint = "x"\n[__proto__]\ny = 1').warnings).toHaveLength(2);
  });

  test("a misspelt variable warns, and the ones that Kubernetes adds do not", () => {
    const { warnings } = load("", { env: { FILA_DATADIR: "x", FILA_PORT: "1", FILA_SERVICE_HOST: "h" } });
    expect(warnings).toEqual([expect.stringContaining("did you mean FILA_DATA_DIR")]);
  });
});

describe("security", () => {
  test.each([
    "[auth]",
    '[auth]\nbootstrap_apikey = ""',
    '[auth]\nbootstrap_api_key = "s3cret"',
    '[auth]\nbootstrap_apikey = ["s3cret"]',
    "[auth]\nbootstrap_apikey = s3cret",
    '[[auth]]\nbootstrap_apikey = "s3cret"',
    '[auht]\nkey = "s3cret"',
    '[Auth]\nbootstrap_apikey = "s3cret"',
    '[fibp]\nbootstrap_apikey = "s3cret"',
    'auth = "s3cret"',
    "[tls]",
    '[tls]\ncert_file = "c"',
    '[tls]\nca_file = "c"',
    '[tls]\ncert_file = "c"\nkey_file = "k"\nclient_ca = "ca"',
    '[ssl]\ncertificate = "c"',
    '[server.tls]\ncert = "c"',
  ])("%j stops the start without showing a secret", (toml) => {
    expect(refusal(toml)).not.toContain("s3cret");
  });

  test("the variable completes an empty [auth], and is refused when empty or misspelt", () => {
    expect(load("[auth]", { env: { FILA_BOOTSTRAP_APIKEY: "k" } }).settings.auth).toEqual({
      bootstrapApiKey: "k",
    });
    expect(refusal("", { env: { FILA_BOOTSTRAP_APIKEY: "" } })).toContain("FILA_BOOTSTRAP_APIKEY is empty");
    expect(refusal("", { env: { FILA_BOOTSTRAP_API_KEY: "k" } })).toContain(
      "did you mean FILA_BOOTSTRAP_APIKEY",
    );
  });

  test("encryption keys are hex or base64, newest first, and never shown", () => {
    const keys = [Buffer.alloc(32, 1), Buffer.alloc(32, 0xfb), Buffer.alloc(32, 0xff)];
    const list = `${keys[0].toString("hex")}, ${keys[1].toString("base64")},${keys[2].toString("base64url")}\n`;
    expect(load("", { env: { FILA_ENCRYPTION_KEY: list } }).settings.encryptionKeys).toEqual(keys);
    const message = refusal("", { env: { FILA_ENCRYPTION_KEY: `${keys[0].toString("hex")},s3cret` } });
    expect(message).toContain("key 2 of FILA_ENCRYPTION_KEY must be 32 bytes");
    expect(message).not.toMatch(/s3cret|0101/);
  });
});
