import type { QueueConfig } from "../../dist/client/index.mjs";
import type { FilaDriver } from "./fila.js";
import type { Driver } from "./system.js";

/** Fila with a topic where the load names a queue. Each consumer gets a queue of its own, fed from the start. */
export function topicDriver(driver: FilaDriver, config: QueueConfig = {}): Driver {
  const { producer } = driver;
  const queues: string[] = [];
  return {
    pid: driver.pid,
    async createQueue(topic) {
      await producer.admin.createTopic(topic);
    },
    async send(topic, batch) {
      const records = batch.map(({ tenant, payload }) => ({ topic, headers: { tenant }, payload }));
      for (const result of await producer.publishMany(records)) if (!result.ok) throw result.error;
    },
    async consume(topic, receiver) {
      const queue = `${topic}-${queues.length}`;
      queues.push(queue);
      await driver.createQueue(queue, config);
      const stop = await driver.consume(queue, receiver);
      await producer.admin.subscribe(topic, queue, { from: "earliest" });
      return stop;
    },
    async depth() {
      const depths = await Promise.all(queues.map((queue) => driver.depth(queue)));
      return depths.reduce((sum, depth) => sum + depth, 0);
    },
    close: () => driver.close(),
  };
}
