import { setTimeout as sleep } from "node:timers/promises";
import type { PostgresServer } from "../../test/support/postgres.js";
import { SERIAL_BYTES } from "../load/batch.js";
import { onPostgres, postgresVersion } from "./postgres.js";
import { type Driver, fail, type System } from "./system.js";

const WORKERS = 2;
const IDLE_MS = 5;

async function start(server: PostgresServer): Promise<Driver> {
  const { default: PgBoss } = await import("pg-boss");
  // A connection for each producer and worker, and no upkeep, which a run this short need not pay for.
  const boss = new PgBoss({ connectionString: server.url, max: 20, supervise: false, schedule: false });
  boss.on("error", (error) => process.nextTick(fail, error));
  await boss.start();
  return {
    pid: server.pid,
    createQueue: (queue) => boss.createQueue(queue),
    async send(name, batch) {
      await boss.insert(
        batch.map(({ serial, payload }) => ({
          name,
          data: { serial, text: payload.toString("latin1", SERIAL_BYTES) },
        })),
      );
    },
    // Its own `work` fetches at most twice a second, and does not say when a completion is stored.
    async consume(queue, receiver) {
      const options = { batchSize: Math.ceil(receiver.inFlight / WORKERS), priority: false };
      let running = true;
      const worker = async (): Promise<void> => {
        while (running) {
          const jobs = await boss.fetch<{ serial: number; text: string }>(queue, options);
          if (jobs.length === 0) {
            await sleep(IDLE_MS);
            continue;
          }
          for (const { data } of jobs) receiver.delivered(data.serial, SERIAL_BYTES + data.text.length);
          if (receiver.work) await receiver.work();
          receiver.acking(jobs.length);
          await boss.complete(
            queue,
            jobs.map(({ id }) => id),
          );
          for (const { data } of jobs) receiver.acked(data.serial);
        }
      };
      const workers = Promise.all(Array.from({ length: WORKERS }, worker));
      return async () => {
        running = false;
        await workers;
      };
    },
    depth: (queue) => boss.getQueueSize(queue, { before: "completed" }),
    close: () => boss.stop({ graceful: false, wait: true }),
  };
}

export const pgBoss: System = {
  name: "pg-boss",
  label: "pg-boss",
  isPeer: true,
  durability: "syncs before it confirms an enqueue or an ack",
  packages: ["pg-boss"],
  version: postgresVersion,
  start: (trial) => onPostgres(trial, start),
};
