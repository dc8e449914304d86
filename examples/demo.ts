/** `npm run demo`: a real broker on a free port and a scratch database, and three things that it does. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { FilaClient } from "fila-broker/client";
import { showFairness, showRetries, showThrottle } from "./scenes.js";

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

try {
  const addr = await address();
  console.log(`A broker is listening on ${addr}.`);
  const client = await FilaClient.connect(addr);
  await showFairness(client);
  await showThrottle(client);
  await showRetries(client);
  await client.close();
} finally {
  if (broker.kill()) await once(broker, "exit");
  rmSync(folder, { recursive: true, force: true });
}
