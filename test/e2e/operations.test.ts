/** What docs/operations.md tells operators to rely on. */
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT } from "../support/broker-process.js";
import { runCli } from "../support/cli.js";
import { scratchBroker, scratchFolder } from "../support/scratch.js";
import { connectForTest } from "../unit/sdk/support/scene.js";

const page = readFileSync(join(PROJECT, "docs/operations.md"), "utf8");
const rules = /```yaml\n(groups:.*?)```/s.exec(page)?.[1] ?? "";

test.skipIf(spawnSync("promtool", ["--version"]).error)("the alert rules are valid (needs promtool)", () => {
  const file = join(scratchFolder(), "rules.yml");
  writeFileSync(file, rules);
  const printed = execFileSync("promtool", ["check", "rules", file], { encoding: "utf8" });
  expect(printed).toMatch(/SUCCESS: [1-9]\d* rules/);
});

test("the alert rules name metrics that the broker has", async () => {
  const broker = await scratchBroker();
  await (await connectForTest(broker.addr)).admin.createQueue("q");
  const scrape = await (await fetch(`http://${broker.addr}/metrics`)).text();
  const served = new Set(scrape.match(/^fila_\w+/gm));
  expect(rules.match(/fila_\w+/g)?.filter((name) => !served.has(name))).toEqual([]);
});

test.each([
  ["no TLS", [], "answers: ok"],
  ["TLS", ["cert_file", "key_file"], "answers: ok"],
  ["mutual TLS", ["cert_file", "key_file", "ca_file"], "answers a TLS handshake"],
])("fila health follows a broker with keys and %s", async (_, files, answer) => {
  const pem = join(scratchFolder(), "broker.pem");
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=broker.test";
  execFileSync("openssl", [...request.split(" "), "-out", pem, "-keyout", pem], { stdio: "pipe" });
  const toml = files.map((name) => `tls.${name} = '${pem}'\n`).join("");
  const broker = await scratchBroker({ toml, env: { FILA_BOOTSTRAP_APIKEY: "secret" } });
  const env = { FILA_LISTEN_ADDR: broker.addr.replace("127.0.0.1", "0.0.0.0") };
  const health = () => runCli(["health"], { cwd: broker.folder, env });
  expect(await health()).toMatchObject({ code: 0, stdout: expect.stringContaining(answer) });
  await broker.stop();
  expect(await health()).toMatchObject({ code: 1, stderr: expect.stringContaining("connection refused") });
});
