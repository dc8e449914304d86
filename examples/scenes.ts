/** Each scene prints what it saw, not what it expects. */
import type { FilaClient, Message } from "fila-broker/client";

async function fill(
  client: FilaClient,
  queue: string,
  headers: Record<string, string>,
  count: number,
): Promise<void> {
  const results = await client.enqueueMany(
    Array.from({ length: count }, (_, n) => ({ queue, headers, payload: `job ${n}` })),
  );
  for (const result of results) if (!result.ok) throw result.error;
}

export async function showFairness(client: FilaClient): Promise<void> {
  console.log("\n1. A noisy tenant cannot starve the others");
  await client.admin.createQueue("jobs", { keyHeader: "tenant" });
  await fill(client, "jobs", { tenant: "noisy" }, 1000);
  for (const tenant of ["ada", "bo", "cy"]) await fill(client, "jobs", { tenant }, 10);
  console.log("   noisy enqueued 1,000 messages; then ada, bo and cy enqueued 10 each.");

  const order: string[] = [];
  for await (const message of client.consume("jobs", { limit: 1030 })) {
    order.push(message.metadata.fairnessKey);
    await message.ack();
  }
  console.log(
    `   The first 60 deliveries: ${order
      .slice(0, 60)
      .map((key) => (key === "noisy" ? "." : key[0]))
      .join("")}`,
  );
  const last = order.findLastIndex((key) => key !== "noisy") + 1;
  console.log(
    `   The quiet tenants were done after ${last} deliveries. First in, first out would take ${order.length}.`,
  );
}

export async function showThrottle(client: FilaClient): Promise<void> {
  console.log("\n2. The broker holds a provider's rate limit");
  await client.admin.createQueue("payments", {
    onEnqueueScript: `function on_enqueue(msg) return { throttle_keys = { "provider:" .. msg.headers.provider } } end`,
  });
  await client.admin.setConfig("throttle.provider:stripe", "20,5");
  await fill(client, "payments", { provider: "stripe" }, 65);
  await fill(client, "payments", { provider: "wire" }, 200);
  console.log(
    "   65 messages for stripe, limited to 20 a second with a burst of 5; behind them, 200 for wire, unlimited.",
  );

  const times: Record<string, number[]> = { stripe: [], wire: [] };
  const startedAtMs = performance.now();
  const acks: Promise<void>[] = [];
  for await (const message of client.consume("payments", { limit: 265 })) {
    times[message.headers.provider].push((performance.now() - startedAtMs) / 1000);
    acks.push(message.ack());
  }
  await Promise.all(acks);
  for (const [provider, seconds] of Object.entries(times)) {
    console.log(`   ${provider}: ${seconds.length} delivered in ${Math.max(...seconds).toFixed(2)} s`);
  }
  console.log(`   After its burst, stripe ran at ${(60 / Math.max(...times.stripe)).toFixed(1)} a second.`);
}

export async function showRetries(client: FilaClient): Promise<void> {
  console.log("\n3. A failing message is retried, dead-lettered and redriven");
  await client.admin.createQueue("mail", {
    onFailureScript: `
      function on_failure(msg)
        if msg.attempts >= 3 then return { action = "dlq" } end
        return { action = "retry", delay_ms = fila.helpers.exponential_backoff(msg.attempts, 200, 5000) }
      end`,
  });
  const id = await client.enqueue("mail", {}, "welcome aboard");
  const startedAtMs = performance.now();
  const report = (message: Message, outcome: string): void => {
    const elapsed = (performance.now() - startedAtMs).toFixed(0).padStart(4);
    console.log(`   ${elapsed} ms  attempt ${message.metadata.attemptCount + 1}: ${outcome}`);
  };

  for await (const message of client.consume("mail", { limit: 3 })) {
    report(message, "failed");
    await message.nack("the mail server is down");
  }
  const { metadata } = await client.admin.getMessage("mail.dlq", id);
  console.log(`   It is in mail.dlq after ${metadata.attemptCount} attempts: "${metadata.lastError}"`);
  console.log(`   Redriven: ${await client.admin.redrive("mail.dlq")}`);
  for await (const message of client.consume("mail", { limit: 1 })) {
    await message.ack();
    report(message, `acked, ${message.id === id ? "under its first id" : "under another id"}`);
  }
}
