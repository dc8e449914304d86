/** A user's program beside an installed fila-broker-client. scripts/test-packages.ts runs it. */
import { equal, rejects } from "node:assert/strict";
import { FilaClient, type Message } from "fila-broker-client";
import { runServer } from "./server.cjs";

async function main() {
  await using server = await runServer(process.argv[2]);
  await using client = await FilaClient.connect(server.addr);
  await client.admin.createQueue("jobs");
  await client.enqueue("jobs", null, "hello");
  const message = await new Promise<Message>((resolve) => client.work("jobs", resolve));
  equal(message.payload.toString(), "hello");
  // @ts-expect-error
  await rejects(client.enqueue("jobs", null, 5), { code: "INVALID_ARGUMENT" });
}

main().then(() => console.log("ok"));
