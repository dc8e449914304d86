/** A user's program beside an installed fila-broker. scripts/test-packages.ts runs it. */
import { equal, match, ok, rejects } from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { FilaClient, type RunningBroker, startBroker } from "fila-broker";
import { QueueNotFoundError } from "fila-broker/client";
import { runServer } from "./server.cjs";

function fila(addr: string, words: string): string {
  return execFileSync("node_modules/.bin/fila", ["--addr", addr, ...words.split(" ")], { encoding: "utf8" });
}

async function main() {
  await using server = await runServer("node_modules/.bin/fila-server");
  fila(server.addr, "queue create jobs");
  fila(server.addr, "enqueue jobs --payload hello");
  match(fila(server.addr, "consume jobs --count 1"), /hello/);

  const page = await (await fetch(`http://${server.addr}/`)).text();
  const script = /<script[^>]* src="([^"]+)"/.exec(page)?.[1];
  ok(script, "the dashboard is in the package");
  const response = await fetch(new URL(script, `http://${server.addr}/`));
  ok(response.ok && (await response.text()).length > 0);

  await using broker: RunningBroker = await startBroker();
  await using client = await FilaClient.connect(broker.addr);
  await rejects(client.admin.getStats("jobs"), QueueNotFoundError);
  const onEnqueueScript = "function on_enqueue(msg) return { fairness_key = msg.headers.tenant } end";
  await client.admin.createQueue("jobs", { onEnqueueScript });
  await client.enqueue("jobs", { tenant: "acme" }, "hello");
  match(fila(broker.addr, "queue inspect jobs --key acme"), /no consumer/);
  const [message] = await client.receive("jobs");
  equal(message.metadata.fairnessKey, "acme");
  await message.ack();
  // @ts-expect-error
  await rejects(startBroker({ port: 1 }), /unknown option port/);
  ok(broker.addr.startsWith("127.0.0.1:"));
}

main().then(() => console.log("ok"));
