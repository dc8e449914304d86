/** Endless made-up work for the dashboard to show: tenants that come in waves, a rate limit, and failures. */
import { setTimeout as sleep } from "node:timers/promises";
import type { FilaClient, Message } from "fila-broker/client";

const TICK_MS = 100;

interface Source {
  queue: string;
  headers: Record<string, string>;
  /** Messages a second, at so many seconds from the start. */
  rate(seconds: number): number;
}

function wave(least: number, most: number, periodSeconds: number): Source["rate"] {
  return (seconds) => least + ((most - least) * (1 - Math.cos((2 * Math.PI * seconds) / periodSeconds))) / 2;
}

const SOURCES: Source[] = [
  { queue: "jobs", headers: { tenant: "noisy" }, rate: wave(500, 100, 90) },
  { queue: "jobs", headers: { tenant: "ada" }, rate: wave(10, 150, 55) },
  { queue: "jobs", headers: { tenant: "bo" }, rate: wave(50, 15, 37) },
  { queue: "jobs", headers: { tenant: "cy" }, rate: wave(5, 35, 23) },
  { queue: "jobs", headers: { tenant: "dee" }, rate: (seconds) => (seconds % 50 > 30 ? 90 : 0) },
  { queue: "payments", headers: { provider: "stripe" }, rate: wave(30, 5, 40) },
  { queue: "payments", headers: { provider: "wire" }, rate: wave(20, 60, 60) },
  { queue: "mail", headers: { to: "someone@example.com" }, rate: wave(8, 20, 45) },
  { queue: "mail", headers: { to: "nobody@example.com" }, rate: () => 0.2 },
];

function send(message: Message): void {
  if (message.headers.to.startsWith("nobody")) throw new Error("550 no such mailbox");
}

/** Uses the queues that the scenes made. */
export async function startTraffic(client: FilaClient): Promise<void> {
  // Whatever is paused from the dashboard, and however long the demo runs, the backlog stays small.
  for (const queue of ["jobs", "payments", "mail", "mail.dlq"]) {
    if (queue.endsWith(".dlq")) await client.admin.updateQueue(queue, { ttlMs: 600_000 });
    else await client.admin.updateQueue(queue, { maxDepthPerKey: 20_000, overflow: "drop-oldest" });
  }
  await client.admin.setKey("jobs", "ada", { weight: 2 });
  // The dashboard shows the failures.
  const onError = (): void => {};
  client.work("jobs", () => sleep(25), { concurrency: 10, onError });
  client.work("payments", () => sleep(20), { concurrency: 4, onError });
  client.work("mail", send, { concurrency: 2, onError });

  const owed = SOURCES.map(() => 0);
  const startedAtMs = performance.now();
  let order = 0;
  setInterval(() => {
    const seconds = (performance.now() - startedAtMs) / 1000;
    const messages = SOURCES.flatMap(({ queue, headers, rate }, index) => {
      owed[index] += (rate(seconds) * TICK_MS) / 1000;
      const length = Math.floor(owed[index]);
      owed[index] -= length;
      return Array.from({ length }, () => ({ queue, headers, payload: JSON.stringify({ order: ++order }) }));
    });
    client.enqueueMany(messages).catch(onError);
  }, TICK_MS);
}
