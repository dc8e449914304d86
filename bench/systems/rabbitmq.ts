import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { ConsumeMessage } from "amqplib";
import { Daemon, freePort, LOOPBACK } from "../harness/daemon.js";
import type { Trial } from "../scenarios/scenario.js";
import { batchAcks } from "./ack-batch.js";
import { type Driver, fail, type System } from "./system.js";

/** Debian's /usr/sbin/rabbitmq-server is for the system's own instance and folders. */
const HOME = "/usr/lib/rabbitmq";
const SERVER = join(HOME, "bin/rabbitmq-server");

/** With a port mapper of its own: the one that Erlang would start listens everywhere and outlives it. */
async function startServer(folder: string): Promise<{ daemons: Daemon[]; port: number; pid: number }> {
  const mapperPort = String(await freePort());
  const mapper = new Daemon(folder, "epmd", ["-d", "-address", LOOPBACK, "-port", mapperPort]);
  await mapper.logged(/epmd running/);
  const port = await freePort();
  writeFileSync(join(folder, "rabbitmq.conf"), `listeners.tcp.1 = ${LOOPBACK}:${port}\n`);
  writeFileSync(join(folder, "plugins"), "[].\n");
  const server = new Daemon(folder, SERVER, [], {
    ERL_EPMD_ADDRESS: LOOPBACK,
    ERL_EPMD_PORT: mapperPort,
    RABBITMQ_NODENAME: "bench@localhost",
    RABBITMQ_DIST_PORT: String(await freePort()),
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
    // Pinned to cores, its schedulers could not move away from the client.
    RABBITMQ_SCHEDULER_BIND_TYPE: "u",
    RABBITMQ_CONF_ENV_FILE: join(folder, "none.conf"),
    RABBITMQ_CONFIG_FILE: join(folder, "rabbitmq.conf"),
    RABBITMQ_ADVANCED_CONFIG_FILE: join(folder, "none.config"),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, "plugins"),
    RABBITMQ_MNESIA_BASE: join(folder, "data"),
    RABBITMQ_LOG_BASE: folder,
    RABBITMQ_LOGS: "-",
    RABBITMQ_PID_FILE: join(folder, "pid"),
    // Makes the script become the server, rather than its parent.
    RUNNING_UNDER_SYSTEMD: "true",
  });
  await server.logged(/Server startup complete/);
  return { daemons: [server, mapper], port, pid: Number(readFileSync(join(folder, "pid"), "utf8")) };
}

async function start({ folder }: Trial): Promise<Driver> {
  const { connect } = await import("amqplib");
  const { daemons, port, pid } = await startServer(folder);
  const url = `amqp://${LOOPBACK}:${port}`;
  const [producer, consumer] = [await connect(url, { noDelay: true }), await connect(url, { noDelay: true })];
  const publisher = await producer.createConfirmChannel();
  return {
    pid,
    async createQueue(queue) {
      await publisher.assertQueue(queue, { durable: true, arguments: { "x-queue-type": "quorum" } });
    },
    send: (queue, batch) =>
      new Promise((resolve) => {
        let unconfirmed = batch.length;
        const confirmed = (error: unknown): void => {
          if (error) process.nextTick(fail, error);
          else if (--unconfirmed === 0) resolve();
        };
        for (const { payload } of batch)
          publisher.sendToQueue(queue, payload, { persistent: true }, confirmed);
      }),
    async consume(queue, receiver) {
      const channel = await consumer.createChannel();
      await channel.prefetch(receiver.inFlight);
      const take = batchAcks<ConsumeMessage>(receiver, (messages) => {
        // Busy workers may finish out of order.
        if (receiver.work) for (const message of messages) channel.ack(message);
        else channel.ack(messages[messages.length - 1], true);
        // AMQP does not answer an ack. The answer to the channel's next request shows that it was taken.
        return channel.prefetch(receiver.inFlight);
      });
      await channel.consume(queue, (message) => message && take(message, message.content));
      // A channel that closes at once drops the acks that it has not yet passed to the queue.
      return () => sleep(500).then(() => channel.close());
    },
    depth: async (queue) => (await publisher.checkQueue(queue)).messageCount,
    async close() {
      await Promise.all([producer.close(), consumer.close()]);
      for (const daemon of daemons) await daemon.stop("SIGKILL");
    },
  };
}

export const rabbitmq: System = {
  name: "rabbitmq",
  label: "RabbitMQ",
  isPeer: true,
  durability: "syncs before it confirms an enqueue, but not an ack",
  packages: ["amqplib"],
  version() {
    if (!existsSync(SERVER)) return undefined;
    return readdirSync(join(HOME, "lib"))[0].replace("rabbitmq_server-", "RabbitMQ ");
  },
  start,
};
