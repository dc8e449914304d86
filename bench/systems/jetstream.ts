import type { JsMsg } from "@nats-io/jetstream";
import { Daemon, freePort, LOOPBACK, versionOf } from "../harness/daemon.js";
import type { Trial } from "../scenarios/scenario.js";
import { batchAcks } from "./ack-batch.js";
import type { Driver, System } from "./system.js";

const TIMEOUT_MS = 30_000;

/** With `fanOut` the stream keeps its messages, and each consumer gets all of them. */
export async function startJetStream({ folder }: Trial, fanOut = false): Promise<Driver> {
  const { connect } = await import("@nats-io/transport-node");
  const nats = await import("@nats-io/jetstream");
  const port = await freePort();
  const args = ["--addr", LOOPBACK, "--port", String(port), "--jetstream", "--store_dir", folder];
  const daemon = new Daemon(folder, "nats-server", args);
  await daemon.logged(/Server is ready/);

  // By default the client records a stack trace for every publish.
  const options = { servers: `${LOOPBACK}:${port}`, noAsyncTraces: true, reconnect: false };
  const connections = [await connect(options), await connect(options)];
  const [producer, consumer] = connections.map((each) => nats.jetstream(each, { timeout: TIMEOUT_MS }));
  const manager = await producer.jetstreamManager();
  let consumers = 0;
  return {
    pid: daemon.pid,
    async createQueue(name) {
      const { RetentionPolicy, StorageType } = nats;
      await manager.streams.add({
        name,
        subjects: [name],
        retention: fanOut ? RetentionPolicy.Limits : RetentionPolicy.Workqueue,
        storage: StorageType.File,
      });
    },
    async send(queue, batch) {
      await Promise.all(batch.map(({ payload }) => producer.publish(queue, payload)));
    },
    async consume(queue, receiver) {
      const { inFlight } = receiver;
      const name = `workers-${consumers++}`;
      await manager.consumers.add(queue, {
        durable_name: name,
        ack_policy: nats.AckPolicy.Explicit,
        max_ack_pending: inFlight,
      });
      const take = batchAcks<JsMsg>(receiver, async (messages) => {
        const last = messages.pop();
        for (const message of messages) message.ack();
        if (!(await last?.ackAck())) throw new Error("JetStream did not confirm an ack");
      });
      // max_ack_pending sets the limit, so a long pull only saves requests.
      const pull = await (await consumer.consumers.get(queue, name)).consume({
        max_messages: Math.max(2 * inFlight, 1000),
        callback: (message) => take(message, message.data),
      });
      return async () => {
        await pull.close();
        await manager.consumers.delete(queue, name);
      };
    },
    depth: async (queue) => (await manager.streams.info(queue)).state.messages,
    async close() {
      await Promise.all(connections.map((connection) => connection.close()));
      await daemon.stop("SIGKILL");
    },
  };
}

export const jetstream: System = {
  name: "jetstream",
  label: "NATS JetStream",
  isPeer: true,
  durability: "confirms before it syncs; a power cut can lose confirmed writes",
  packages: ["@nats-io/jetstream", "@nats-io/transport-node"],
  version() {
    const version = versionOf("nats-server");
    return version && `nats-server ${version}`;
  },
  start: (trial) => startJetStream(trial),
};
