/** `npm run demo`: a real broker on a free port and a scratch database, three things that it does, and its dashboard. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { FilaClient } from "fila-broker/client";
import { showFairness, showRetries, showThrottle } from "./scenes.js";
import { startTraffic } from "./traffic.js";

const folder = mkdtempSync(join(tmpdir(), "fila-demo-"));
const server = fileURLToPath(new URL("../bin/fila-server", import.meta.url));
const broker = spawn(process.execPath, [server, "--listen", "127.0.0.1:0"], {
  cwd: folder,
  env: {},
  stdio: ["ignore", "pipe", "inherit"],
});

async function address(): Promise<string> {
  for await (const line of createInterface({ input: broker.stdout })) {
    const { msg, addr } = JSON.parse(line);
    if (msg === "listening") return addr;
  }
  throw new Error("the broker did not start");
}

async function show(): Promise<void> {
  const addr = await address();
  // Its later logs are not wanted, but must not pile up.
  broker.stdout.resume();
  console.log(`A broker is listening on ${addr}.`);
  const client = await FilaClient.connect(addr);
  await showFairness(client);
  await showThrottle(client);
  await showRetries(client);
  if (!process.stdout.isTTY) return client.close();

  await startTraffic(client);
  console.log("\n4. See it live");
  console.log(`   The dashboard is at http://${addr}/ with traffic in all three queues.`);
  console.log("   Open jobs, pause a tenant or change its weight, and watch the shares move.");
  console.log("   Press Ctrl-C to stop.");
  await exited;
  throw new Error("the broker stopped");
}

const exited = once(broker, "exit");
// The listeners stay, since npm and tsx each pass on a signal that the terminal has already sent here.
const interrupted = new Promise((resolve) => {
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, resolve);
});

try {
  await Promise.race([interrupted, show()]);
} finally {
  // Its data is about to go, so it need not wait for its consumers.
  broker.kill("SIGKILL");
  await exited;
  rmSync(folder, { recursive: true, force: true });
}
// The traffic would go on trying to reconnect.
process.exit();
