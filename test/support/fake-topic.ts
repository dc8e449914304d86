import type { BrokerSettings } from "../../src/broker/core.js";
import { topicInfo } from "../../src/broker/topics/stats.js";
import type { Published, ReadRequest } from "../../src/wire/commands.js";
import { Refusal } from "../../src/wire/errors.js";
import type { Header, QueueConfig, TopicConfig } from "../../src/wire/proto.generated.js";
import { enqueueItem, FakeBroker, type Outgoing } from "./fake-broker.js";

/** The topic "t" and the queue "q" on a fake broker. */
export class FakeTopic {
  private constructor(readonly rig: FakeBroker) {}

  static async with(
    topic: TopicConfig = {},
    queue: Partial<QueueConfig> = {},
    settings: Partial<BrokerSettings> = {},
  ) {
    const rig = await FakeBroker.with(queue, settings);
    await rig.run(rig.broker.topics.create("t", topic));
    return { rig, topic: new FakeTopic(rig) };
  }

  get info() {
    return topicInfo(this.rig.broker.topics.get("t"), "");
  }

  /** Unless a message has a payload, it gets its offset as one. Throws if any is refused. */
  async publish(count: number, message: Outgoing | ((index: number) => Outgoing) = {}) {
    const { nextOffset } = this.info;
    const items = Array.from({ length: count }, (_, index) =>
      enqueueItem("t", {
        payload: String(nextOffset + index),
        ...(typeof message === "function" ? message(index) : message),
      }),
    );
    const results = await this.rig.run(this.rig.broker.publishing.publish(items));
    for (const result of results) if (result instanceof Refusal) throw result;
    return results as Published[];
  }

  subscribe(from = "earliest", queue = "q", filters: Header[] = []) {
    return this.rig.run(this.rig.broker.topics.subscribe("t", queue, from, filters));
  }

  trim(before: string) {
    return this.rig.run(this.rig.broker.topics.trim("t", before));
  }

  /** Starts a read. */
  read(request: Partial<ReadRequest> = {}, session = this.rig.broker.openSession()) {
    return this.rig.broker.reading.read(session, { topic: "t", max: 100, waitMs: 0, ...request });
  }

  /** Acks all that the queue has or is fed, and returns the payloads. */
  async consume(queue = "q"): Promise<string> {
    const consumer = this.rig.work(100, 0, queue);
    await this.rig.clock.advance(0);
    consumer.disconnect();
    return consumer.payloads.join(" ");
  }
}
