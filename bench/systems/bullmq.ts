import type { Job, Queue } from "bullmq";
import { Daemon, freePort, LOOPBACK, versionOf } from "../harness/daemon.js";
import { SERIAL_BYTES } from "../load/batch.js";
import type { Trial } from "../scenarios/scenario.js";
import { type Driver, fail, type System } from "./system.js";

const WORKER_CONCURRENCY = 100;

/** A job's data is JSON. */
interface Data {
  serial: number;
  text: string;
}

async function start({ folder }: Trial): Promise<Driver> {
  const bull = await import("bullmq");
  const port = await freePort();
  const settings = { bind: LOOPBACK, port, dir: folder, appendonly: "yes", appendfsync: "always", save: "" };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
  // Rewriting the log is upkeep that a run this short need not pay for.
  const daemon = new Daemon(folder, "redis-server", [...args, "--auto-aof-rewrite-percentage", "0"]);
  await daemon.logged(/Ready to accept connections/);

  const connection = { host: LOOPBACK, port };
  const queues: Record<string, Queue<Data>> = {};
  return {
    pid: daemon.pid,
    async createQueue(name) {
      queues[name] = new bull.Queue<Data>(name, {
        connection,
        defaultJobOptions: { removeOnComplete: true },
      });
      await queues[name].waitUntilReady();
    },
    async send(queue, batch) {
      const jobs = batch.map(({ serial, payload }) => ({
        name: "job",
        data: { serial, text: payload.toString("latin1", SERIAL_BYTES) },
      }));
      if (jobs.length === 1) await queues[queue].add(jobs[0].name, jobs[0].data);
      else await queues[queue].addBulk(jobs);
    },
    async consume(queue, receiver) {
      const handle = async ({ data }: Job<Data>): Promise<void> => {
        receiver.delivered(data.serial, SERIAL_BYTES + data.text.length);
        if (receiver.work) await receiver.work();
        receiver.acking(1);
      };
      // A worker fills its places one synced fetch at a time, so several reach their concurrency sooner.
      const count = Math.ceil(receiver.inFlight / WORKER_CONCURRENCY);
      const options = { connection, concurrency: Math.floor(receiver.inFlight / count) };
      const workers = Array.from({ length: count }, () =>
        new bull.Worker<Data>(queue, handle, options)
          .on("completed", ({ data }) => receiver.acked(data.serial))
          .on("failed", (_, error) => process.nextTick(fail, error))
          .on("error", (error) => process.nextTick(fail, error)),
      );
      await Promise.all(workers.map((worker) => worker.waitUntilReady()));
      return async () => {
        await Promise.all(workers.map((worker) => worker.close()));
      };
    },
    depth: (queue) => queues[queue].getJobCountByTypes("waiting", "active", "failed"),
    async close() {
      await Promise.all(Object.values(queues).map((queue) => queue.close()));
      await daemon.stop("SIGKILL");
    },
  };
}

export const bullmq: System = {
  name: "bullmq",
  label: "BullMQ on Redis",
  isPeer: true,
  durability: "syncs before it confirms an enqueue or an ack",
  packages: ["bullmq", "ioredis"],
  version() {
    const version = versionOf("redis-server");
    return version && `Redis ${version}`;
  },
  start,
};
