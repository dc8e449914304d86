import { groupInfo, topicInfo } from "../broker/topics/stats.js";
import { Refusal } from "../wire/errors.js";
import { allows, type Need } from "./access.js";
import type { Operations } from "./operation.js";

const ofTopic = ({ topic }: { topic: string }): Need => ({ kind: "admin", name: topic });
const readsTopic = ({ topic }: { topic: string }): Need => ({ kind: "consume", name: topic });
/** A subscription copies the topic's records to where the queue's administrator can read them. */
const feedsQueue = (request: { topic: string; queue: string }): Need[] => [
  readsTopic(request),
  { kind: "admin", name: request.queue },
];
const done = (): object => ({});
const at = (nextOffset: number): { nextOffset: number } => ({ nextOffset });

export const TOPIC_ADMIN = {
  CreateTopic: {
    needs: ({ name }) => ({ kind: "admin", name }),
    creates: true,
    run: ({ name, config, shard }, { broker, cluster }) =>
      cluster.create("topic", name, shard, () => broker.topics.create(name, config ?? {})).then(done),
  },
  UpdateTopic: {
    needs: ofTopic,
    run: ({ topic, config }, { broker }) => broker.topics.update(topic, config ?? {}).then(done),
  },
  DeleteTopic: {
    needs: ofTopic,
    run: ({ topic }, { broker, cluster }) =>
      cluster.remove(topic, () => broker.topics.delete(topic)).then(done),
  },
  ListTopics: {
    needs: () => "some admin",
    run: (_request, { broker, principal, cluster }) => ({
      topics: broker.topics.all
        .filter(({ name }) => allows(principal, { kind: "admin", name }))
        .sort((a, b) => (a.name < b.name ? -1 : 1))
        .map((topic) => topicInfo(topic, cluster.shard)),
    }),
  },
  GetTopic: {
    needs: ofTopic,
    run: ({ topic }, { broker, cluster }) => ({ topic: topicInfo(broker.topics.get(topic), cluster.shard) }),
  },
  TrimTopic: {
    needs: ofTopic,
    run: async ({ topic, before }, { broker }) => ({ trimmed: await broker.topics.trim(topic, before) }),
  },
  Subscribe: {
    needs: feedsQueue,
    run: ({ topic, queue, from, filters }, { broker }) =>
      broker.topics.subscribe(topic, queue, from, filters).then(at),
  },
  Unsubscribe: {
    needs: ({ queue }) => ({ kind: "admin", name: queue }),
    run: ({ topic, queue }, { broker, cluster }) => {
      // It needs no permission on the topic, so it has come to the queue's shard wherever the topic is.
      const shard = cluster.otherShardOf(topic);
      if (shard === undefined) return broker.topics.unsubscribe(topic, queue).then(done);
      const { name } = broker.queues.get(queue);
      throw new Refusal("NOT_FOUND", `${name} is not subscribed to ${topic}, which is on the shard ${shard}`);
    },
  },
  SeekSubscription: {
    needs: feedsQueue,
    run: ({ topic, queue, to }, { broker }) => broker.topics.seek(topic, queue, to).then(at),
  },
  GetGroup: {
    needs: readsTopic,
    run: ({ topic: name, group }, { broker }) => {
      const topic = broker.topics.get(name);
      return { group: groupInfo(topic, group, broker.reading.group(topic, group)) };
    },
  },
  SeekGroup: {
    needs: readsTopic,
    run: ({ topic, group, to }, { broker, session }) =>
      broker.reading.seek(session, topic, group, to).then(at),
  },
  DeleteGroup: {
    needs: readsTopic,
    run: ({ topic, group }, { broker, session }) => broker.reading.delete(session, topic, group).then(done),
  },
} satisfies Partial<Operations>;
