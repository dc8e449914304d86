import { queueInfo, queueStats } from "../broker/stats.js";
import { ADMIN_OF_ALL, allows, type Need, withoutSuffix } from "./access.js";
import type { Operations } from "./operation.js";
import { TOPIC_ADMIN } from "./topic-admin.js";

const ofQueue = ({ queue }: { queue: string }): Need => ({ kind: "admin", name: queue });
const ofAll = (): Need => ADMIN_OF_ALL;
const done = (): object => ({});

export const ADMIN: Operations = {
  ...TOPIC_ADMIN,
  CreateQueue: {
    needs: ({ name }) => ({ kind: "admin", name }),
    creates: true,
    run: ({ name, config, shard }, { broker, cluster }) =>
      cluster
        .create("queue", name, shard, () => broker.queues.create(name, config ?? {}))
        .then(() => ({ queueId: name })),
  },
  UpdateQueue: {
    needs: ofQueue,
    run: async ({ queue, config }, { broker }) => ({
      config: (await broker.queues.update(queue, config ?? {})).settings,
    }),
  },
  DeleteQueue: {
    needs: ofQueue,
    run: ({ queue }, { broker, cluster }) =>
      cluster.remove(queue, () => broker.deleteQueue(queue)).then(done),
  },
  ListQueues: {
    needs: () => "some admin",
    run: (_request, { broker, principal, cluster }) => ({
      queues: broker.queues.all
        .filter(({ name }) => allows(principal, { kind: "admin", name }))
        .sort((a, b) => (a.name < b.name ? -1 : 1))
        .map((queue) => ({ ...queueInfo(queue), shard: cluster.shard })),
      clusterNodeCount: cluster
        .status()
        .shards.reduce((sum, { leader, standbys }) => sum + standbys.length + Number(leader !== ""), 0),
    }),
  },
  GetStats: {
    needs: ofQueue,
    run: ({ queue, offset, limit }, { broker }) =>
      queueStats(broker.core, broker.messages, broker.queues.get(queue), offset, limit),
  },
  ExplainKey: {
    needs: ofQueue,
    run: ({ queue, key }, { broker }) => broker.explanation.explain(broker.queues.get(queue), key),
  },
  PauseQueue: {
    needs: ofQueue,
    run: ({ queue, paused }, { broker }) => broker.queues.pause(queue, paused).then(done),
  },
  SetKey: {
    needs: ofQueue,
    run: ({ queue, key, ...change }, { broker }) => broker.queues.setKey(queue, key, change).then(done),
  },
  Purge: {
    needs: ofQueue,
    run: async ({ queue, key }, { broker }) => ({
      purged: await broker.backlog.purge(broker.queues.get(queue), key),
    }),
  },
  Redrive: {
    // It is the source queue that gains messages.
    needs: ({ dlqQueue }) => ({ kind: "admin", name: withoutSuffix(dlqQueue) }),
    run: async ({ dlqQueue, count, id, key }, { broker }) => ({
      redriven: await broker.backlog.redrive(broker.queues.get(dlqQueue), count, id, key),
    }),
  },
  ListMessages: {
    needs: ofQueue,
    run: (request, { broker }) => broker.inspection.list(broker.queues.get(request.queue), request),
  },
  GetMessage: {
    needs: ofQueue,
    run: async ({ queue, id }, { broker }) => ({
      message: await broker.inspection.get(broker.queues.get(queue), id),
    }),
  },
  DeleteMessage: {
    needs: ofQueue,
    run: ({ queue, id }, { broker }) => broker.backlog.deleteOne(broker.queues.get(queue), id).then(done),
  },

  SetConfig: { needs: ofAll, run: ({ key, value }, { broker }) => broker.config.set(key, value).then(done) },
  GetConfig: { needs: ofAll, run: ({ key }, { broker }) => ({ value: broker.config.get(key) }) },
  ListConfig: { needs: ofAll, run: ({ prefix, after }, { broker }) => broker.config.list(prefix, after) },
  DeleteConfig: { needs: ofAll, run: ({ key }, { broker }) => broker.config.delete(key).then(done) },
  PauseThrottle: {
    needs: ofAll,
    run: ({ key, durationMs }, { broker }) => broker.pauses.set(key, durationMs).then(done),
  },

  CreateApiKey: { needs: ofAll, run: (request, { keys, principal }) => keys.create(principal, request) },
  RevokeApiKey: {
    needs: ofAll,
    run: ({ keyId }, { keys, principal }) => keys.revoke(principal, keyId).then(done),
  },
  ListApiKeys: { needs: ofAll, run: (_request, { keys }) => ({ keys: keys.list() }) },
  SetAcl: {
    needs: ofAll,
    run: ({ keyId, permissions }, { keys, principal }) =>
      keys.setAcl(principal, keyId, permissions).then(done),
  },
  GetAcl: { needs: ofAll, run: ({ keyId }, { keys }) => keys.acl(keyId) },

  GetCluster: { needs: () => "some admin", run: (_request, { cluster }) => cluster.status() },
  Backup: { needs: () => "superadmin", run: ({ offset }, { backup }) => backup.read(offset) },
};
