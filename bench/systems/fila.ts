import type { FilaClient, Message, QueueConfig } from "../../dist/client/index.mjs";
import { PROJECT } from "../harness/paths.js";
import { packageVersion } from "../harness/setup.js";
import { serialOf } from "../load/batch.js";
import type { Trial } from "../scenarios/scenario.js";
import { FilaServer, type ServerOptions } from "./fila-server.js";
import { type Driver, fail, type Outgoing, type Receiver, type Stop, type System } from "./system.js";

const HOOK = `function on_enqueue(msg) return { fairness_key = msg.headers["tenant"] } end`;
const HANDLERS = 10;

export class FilaDriver implements Driver {
  private constructor(
    readonly server: FilaServer,
    readonly producer: FilaClient,
    readonly consumer: FilaClient,
  ) {}

  /** Starts on whatever data the trial's folder holds. */
  static async start(trial: Trial, options: ServerOptions = {}): Promise<FilaDriver> {
    const server = await FilaServer.start(trial, options);
    return new FilaDriver(server, await connect(server), await connect(server));
  }

  get pid(): number {
    return this.server.daemon.pid;
  }

  createQueue(queue: string, config: QueueConfig = {}): Promise<void> {
    return this.producer.admin.createQueue(queue, { onEnqueueScript: HOOK, ...config });
  }

  async send(queue: string, batch: Outgoing[]): Promise<void> {
    const messages = batch.map(({ tenant, payload }) => ({ queue, headers: { tenant }, payload }));
    for (const result of await this.producer.enqueueMany(messages)) if (!result.ok) throw result.error;
  }

  /** A handler frees its place once its acks are sent, as a peer frees its window once they arrive. */
  async consume(queue: string, receiver: Receiver, client = this.consumer): Promise<Stop> {
    const { inFlight, work } = receiver;
    const concurrency = work ? inFlight : Math.min(inFlight, HANDLERS);
    const handle = async (messages: Message[]): Promise<void> => {
      for (const { payload } of messages) receiver.delivered(serialOf(payload), payload.length);
      if (work) await work();
      receiver.acking(messages.length);
      for (const message of messages) {
        const serial = serialOf(message.payload);
        message
          .ack()
          .then(() => receiver.acked(serial))
          .catch((error) => process.nextTick(fail, error));
      }
    };
    const worker = client.work(queue, handle, {
      concurrency,
      batchSize: Math.floor(inFlight / concurrency),
      // The SDK would catch an error thrown from here.
      onError: (error) => process.nextTick(fail, error),
    });
    return () => worker.stop();
  }

  async depth(queue: string): Promise<number> {
    return (await this.producer.admin.getStats(queue, { limit: 1 })).depth;
  }

  /** SIGKILL is a crash. */
  async close(signal: "SIGTERM" | "SIGKILL" = "SIGTERM"): Promise<void> {
    await Promise.all([this.producer.close(), this.consumer.close()]);
    await this.server.daemon.stop(signal);
  }
}

/** The SDK is imported late, since the benchmark may have to build it first. */
export async function connect(server: FilaServer): Promise<FilaClient> {
  const { FilaClient } = await import("../../dist/client/index.mjs");
  return FilaClient.connect(server.address, { reconnect: false });
}

export const fila: System = {
  name: "fila",
  label: "Fila",
  isPeer: false,
  durability: "syncs before it confirms an enqueue or an ack",
  packages: [],
  version: () => `Fila ${packageVersion(PROJECT)}`,
  start: (trial) => FilaDriver.start(trial),
};

export const filaNormal: System = {
  ...fila,
  name: "fila-normal",
  label: 'Fila, sync = "normal"',
  durability: "a power cut can lose the latest confirmed writes",
  start: (trial) => FilaDriver.start(trial, { toml: '[store]\nsync = "normal"\n' }),
};
