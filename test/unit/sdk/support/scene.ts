/** One broker for a test file, and clients, queues and proxies that go away with each test. */
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import {
  type ConnectOptions,
  FilaClient,
  type GetStatsResponse,
  type Message,
  type QueueConfig,
} from "../../../../clients/typescript/src/index.js";
import { type BrokerOptions, BrokerProcess } from "../../../support/broker-process.js";
import { TcpProxy } from "./loopback.js";

export async function connectForTest(addr: string, options?: ConnectOptions) {
  const client = await FilaClient.connect(addr, options);
  onTestFinished(() => client.close());
  return client;
}

export function useScene(options?: BrokerOptions, connectOptions?: ConnectOptions) {
  let queues = 0;
  const scene = {
    broker: undefined as unknown as BrokerProcess,
    /** Straight to the broker, for setting up and looking on. */
    client: undefined as unknown as FilaClient,

    connect: (more?: ConnectOptions) => connectForTest(scene.broker.addr, { ...connectOptions, ...more }),

    async proxied(more?: ConnectOptions) {
      const proxy = await TcpProxy.start(scene.broker.addr);
      onTestFinished(() => proxy.server.close());
      return { proxy, client: await connectForTest(proxy.server.addr, more) };
    },

    /** A new queue that holds the payloads "0", "1" and so on. */
    async queue(messages = 0, config?: QueueConfig) {
      const queue = `q${++queues}`;
      await scene.client.admin.createQueue(queue, config);
      await scene.client.enqueueMany(numbers(messages).map((payload) => ({ queue, payload })));
      return queue;
    },

    stats: (queue: string) => scene.client.admin.getStats(queue),

    /** The broker tells nobody of such changes, so this asks until they show. */
    statsBecome: (queue: string, expected: { [Name in keyof GetStatsResponse]?: unknown }) =>
      expect.poll(() => scene.stats(queue), { interval: 5, timeout: 20_000 }).toMatchObject(expected),
  };
  beforeAll(async () => {
    scene.broker = await BrokerProcess.start(options);
    scene.client = await FilaClient.connect(scene.broker.addr, connectOptions);
  });
  afterAll(async () => {
    await scene.client?.close();
    await scene.broker?.dispose();
  });
  return scene;
}

export function numbers(count: number) {
  return Array.from({ length: count }, (_, index) => `${index}`);
}

export function texts(messages: { payload: Buffer }[]) {
  return messages.map(({ payload }) => payload.toString());
}

export async function nextOf(loop: AsyncIterator<Message>): Promise<Message> {
  return (await loop.next()).value;
}

export async function receiveOne(client: FilaClient, queue: string) {
  return (await client.receive(queue, { waitMs: 20_000 }))[0];
}

/** A promise that the test resolves. */
export function gate<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}
