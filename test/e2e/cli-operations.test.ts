import { execFileSync } from "node:child_process";
import {
  copyFileSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { BrokerProcess, ON_POSTGRES } from "../support/broker-process.js";
import { Cli, CliProcess, runCli } from "../support/cli.js";

const scratch = mkdtempSync(join(tmpdir(), "fila-cli-"));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

function folderWith(toml: string): string {
  const folder = mkdtempSync(join(scratch, "run-"));
  writeFileSync(join(folder, "fila.toml"), toml);
  return folder;
}

function serve(cwd: string, env: Record<string, string> = {}): CliProcess {
  const running = new CliProcess(["serve"], { cwd, env });
  onTestFinished(() => void running.child.kill("SIGKILL"));
  return running;
}

const ANY_PORT = '[server]\nlisten_addr = "127.0.0.1:0"\n';

describe("fila serve", () => {
  test("starts from fila.toml, warns of an unknown key, and stops cleanly on SIGTERM", async () => {
    const cwd = folderWith(`${ANY_PORT}[scheduler]\nquantom = 2`);
    const running = serve(cwd, { FILA_FIBP_PORT_FILE: "port", FILA_DATA_DIR: "a/b" });
    await running.printed(/"listening"/);
    const env = { FILA_ADDR: readFileSync(join(cwd, "port"), "utf8") };
    expect(await runCli(["queue", "list", "--json"], { env })).toMatchObject({ code: 0, stdout: "[]\n" });
    expect(readdirSync(join(cwd, "a/b"))).toContain("fila.db");

    running.child.kill("SIGTERM");
    const { code, stdout, stderr } = await running.exited;
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    expect(
      stdout
        .trimEnd()
        .split("\n")
        .map((line) => JSON.parse(line)),
    ).toContainEqual(
      expect.objectContaining({ level: 40, msg: expect.stringContaining("did you mean scheduler.quantum") }),
    );
  });

  test("writes logs for people when asked, and stops cleanly on SIGINT", async () => {
    const running = serve(folderWith(`${ANY_PORT}[log]\nformat = "pretty"`));
    await running.printed(/INFO: listening/);
    running.child.kill("SIGINT");
    expect(await running.exited).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/INFO: stopped\n$/),
    });
  });

  test("a bad setting stops the start in one line, and is the doctor's first finding", async () => {
    const cwd = folderWith(`${ANY_PORT}[scheduler]\nquantum = 0`);
    const stderr = expect.stringMatching(/^error: .*scheduler\.quantum in .*fila\.toml must be .*\n$/);
    expect(await serve(cwd).exited).toEqual({ code: 1, stdout: "", stderr });
    const doctor = await runCli(["doctor", "--json"], { cwd });
    expect(doctor).toMatchObject({ code: 1, stderr });
    expect(JSON.parse(doctor.stdout)).toMatchObject({
      ok: false,
      findings: [{ name: "settings", status: "failed" }],
    });
    expect(readdirSync(cwd)).toEqual(["fila.toml"]);
  });

  test("a client's security flag is refused, not ignored", async () => {
    const { code, stderr } = await runCli(["serve", "--tls"], { cwd: folderWith(ANY_PORT) });
    expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining("[tls] in fila.toml") });
  });
});

describe("with API keys", () => {
  let broker: BrokerProcess;
  let root: Cli;

  beforeAll(async () => {
    broker = await BrokerProcess.start({ env: { FILA_BOOTSTRAP_APIKEY: "root-key" } });
    root = new Cli(broker, { FILA_API_KEY: "root-key" });
    await root.ok("queue create orders.eu");
  });
  afterAll(() => broker?.dispose());

  test("a key is created, granted access and revoked", async () => {
    const anyone = new Cli(broker);
    expect(await anyone.fails("queue list")).toContain("--api-key or FILA_API_KEY");
    const { keyId, key } = await root.json("auth create --name shop --expires-at 2100-01-01");
    expect(await root.ok("auth list")).toMatch(
      new RegExp(`^${keyId} +shop +\\S+ +2100-01-01T00:00:00Z +no$`, "m"),
    );
    const enqueue = `enqueue orders.eu --payload x --api-key ${key}`;
    expect(await anyone.fails(enqueue)).toContain("permission denied");

    await root.ok(`auth acl set ${keyId} --perm produce:orders.* consume:a --perm admin:b`);
    expect((await root.json(`auth acl get ${keyId}`)).permissions).toEqual([
      { kind: "produce", pattern: "orders.*" },
      { kind: "consume", pattern: "a" },
      { kind: "admin", pattern: "b" },
    ]);
    await anyone.ok(enqueue);
    await root.ok(`auth revoke ${keyId}`);
    expect(await anyone.fails(enqueue)).toContain("invalid or missing api key");
  });

  test.skipIf(ON_POSTGRES)("a backup is private, replaces nothing unasked, and restores", async () => {
    await root.ok("queue create kept");
    await root.ok("enqueue kept --payload precious");
    const folder = folderWith("");
    const file = join(folder, "backup.db");
    writeFileSync(file, "older");
    expect(await root.fails(["backup", file])).toContain("--force");
    expect(readFileSync(file, "utf8")).toBe("older");
    expect(await root.fails(["backup", join(folder, "gone/backup.db")])).toContain(
      "no such file or directory",
    );
    expect(await new Cli(broker).fails(["backup", join(folder, "denied.db")])).toContain("--api-key");

    const { bytes } = await root.json(["backup", file, "--force"]);
    expect(statSync(file)).toMatchObject({ size: bytes, mode: 0o100600 });
    expect(readdirSync(folder).sort()).toEqual(["backup.db", "fila.toml"]);

    mkdirSync(join(folder, "data"));
    copyFileSync(file, join(folder, "data/fila.db"));
    const doctor = await runCli(["doctor"], { cwd: folder });
    expect(doctor).toMatchObject({ code: 0, stdout: expect.stringMatching(/^ok +database/m) });
    const restored = await BrokerProcess.start({ args: ["--data-dir", join(folder, "data")] });
    onTestFinished(() => restored.dispose());
    expect(await new Cli(restored).json("consume kept --count 1")).toMatchObject({ payload: "precious" });
  });

  test.skipIf(ON_POSTGRES)("a backup never replaces a database in use, even by force", async () => {
    const folder = folderWith("");
    for (const name of ["other.db", "other.db-wal"]) writeFileSync(join(folder, name), "");
    const targets = [
      ...["fila.db", "fila.db-wal", "fila.lock"].map((name) => join(broker.dataDir, name)),
      join(folder, "other.db"),
    ];
    const errors = await Promise.all(targets.map((file) => root.fails(["backup", file, "--force"])));
    for (const error of errors) expect(error).toContain("a database that may be in use");
  });

  test("a port in use stops the start in one line, and a broker that is gone is explained", async () => {
    const second = await serve(folderWith(""), { FILA_LISTEN_ADDR: broker.addr }).exited;
    expect(second).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: .*in use.*\n$/) });

    await root.ok("enqueue orders.eu --payload last");
    const consumer = root.start("consume orders.eu");
    await consumer.printed(/last/);
    expect(await broker.stop()).toBe(0);
    expect(await consumer.exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: .+\n$/) });
    expect(await root.fails("queue list")).toMatch(/connection refused.*fila serve/);
  });
});

test("mutual TLS: each missing flag is named", async () => {
  const [cert, key] = [join(scratch, "cert.pem"), join(scratch, "key.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=fila";
  const names = ["-addext", "subjectAltName=IP:127.0.0.1"];
  execFileSync("openssl", [...request.split(" "), ...names, "-out", cert, "-keyout", key], { stdio: "pipe" });
  const broker = await BrokerProcess.start({
    toml: `[tls]\ncert_file = '${cert}'\nkey_file = '${key}'\nca_file = '${cert}'`,
  });
  onTestFinished(() => broker.dispose());
  const fila = new Cli(broker);
  const trusting = ["queue", "list", "--tls-ca-cert", cert];
  expect(await fila.fails("queue list")).toContain("(--tls,");
  expect(await fila.fails("queue list --tls")).toContain("(--tls-ca-cert)");
  expect(await fila.fails(trusting)).toContain("(--tls-cert and --tls-key)");
  expect(await fila.json([...trusting, "--tls-cert", cert, "--tls-key", key])).toEqual([]);
});
