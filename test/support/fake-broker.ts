import { Broker } from "../../src/broker/broker.js";
import type { BrokerSettings } from "../../src/broker/core.js";
import { queueInfo } from "../../src/broker/stats.js";
import type { Session, Sink, Stream, StreamRequest } from "../../src/broker/stream.js";
import { DEFAULT_HOOK_LIMITS } from "../../src/hooks/hook.js";
import { createLuaEngine } from "../../src/hooks/index.js";
import type {
  Delivery,
  Enqueued,
  EnqueueItem,
  MessageOptions,
  SettleItem,
  SettleKind,
  SettleOptions,
} from "../../src/wire/commands.js";
import { Refusal } from "../../src/wire/errors.js";
import type { QueueConfig } from "../../src/wire/proto.generated.js";
import { payloadOf, writeRecord } from "../../src/wire/record.js";
import { Writer } from "../../src/wire/writer.js";
import { FakeEnvironment } from "./fake-environment.js";
import { MemoryStore } from "./memory-store.js";

/** Takes a message's fairness key, weight and throttle keys from its headers. */
export const ROUTING_HOOK = `
function on_enqueue(msg)
  local keys = {}
  for key in (msg.headers.throttles or ""):gmatch("[^,]+") do keys[#keys + 1] = key end
  return { fairness_key = msg.headers.key, weight = tonumber(msg.headers.weight or "1"), throttle_keys = keys }
end`;

export interface Outgoing extends MessageOptions {
  key?: string;
  weight?: number;
  throttles?: readonly string[];
  payload?: string;
}

export function enqueueItem(queue: string, message: Outgoing = {}): EnqueueItem {
  const { key = "default", weight = 1, throttles = [], payload = "", ...options } = message;
  const writer = new Writer();
  writeRecord(writer, { key, weight: String(weight), throttles: throttles.join() }, payload);
  return { queue, options, record: writer.take() };
}

export interface Received extends Delivery {
  queue: string;
  payload: string;
  atMs: number;
}

export function settleItem({ queue, id, token }: Received, options: SettleOptions = {}): SettleItem {
  return { queue, id, token, error: "it failed", options };
}

/** One connection with one stream. */
export class FakeConsumer implements Sink {
  readonly received: Received[] = [];
  readonly session: Session;
  readonly stream: Stream;
  congested = false;
  ended: Refusal | "normally" | undefined;
  onMessage = (_message: Received) => {};
  private readonly broker: Broker;

  constructor(
    private readonly rig: FakeBroker,
    private readonly request: StreamRequest,
  ) {
    this.broker = rig.broker;
    this.session = this.broker.openSession();
    this.stream = this.broker.consume(this.session, request, this);
  }

  get payloads(): string[] {
    return this.received.map(({ payload }) => payload);
  }

  get keys(): string[] {
    return this.received.map(({ fairnessKey }) => fairnessKey);
  }

  count(key: string): number {
    return this.received.filter(({ fairnessKey }) => fairnessKey === key).length;
  }

  deliver(deliveries: Delivery[]): void {
    for (const delivery of deliveries) {
      const payload = payloadOf(delivery.record).toString();
      const message = { ...delivery, queue: this.request.queue, payload, atMs: this.rig.clock.nowMs };
      this.received.push(message);
      this.onMessage(message);
    }
  }

  end(refusal: Refusal | undefined): void {
    this.ended = refusal ?? "normally";
  }

  /** Starts a settlement. Resolves with the refusal's code, or "ok". */
  async send(kind: SettleKind, message: Received, options?: SettleOptions): Promise<string> {
    const [refusal] = await this.broker.settlement.settle(this.session, kind, [settleItem(message, options)]);
    return refusal?.code ?? "ok";
  }

  /** As `send`, and lets the broker answer. */
  settle(kind: SettleKind, message: Received, options?: SettleOptions): Promise<string> {
    return this.rig.run(this.send(kind, message, options));
  }

  disconnect(): void {
    this.broker.closeSession(this.session);
  }
}

/** The real broker core on a fake clock and a memory store. */
export class FakeBroker {
  readonly clock: FakeEnvironment;
  readonly store: MemoryStore;
  readonly logged: string[] = [];
  readonly settings: BrokerSettings;
  broker!: Broker;

  constructor(settings: Partial<BrokerSettings> = {}, seed = 1) {
    this.clock = new FakeEnvironment(seed);
    this.store = new MemoryStore(this.clock);
    this.settings = {
      quantum: 1,
      maxFrameBytes: 1 << 24,
      maxPayloadBytes: 1 << 20,
      maxHeaderBytes: 1 << 16,
      maxDedupeKeys: 1_000_000,
      cacheBytes: 1 << 26,
      encryptionKeys: [],
      ...settings,
    };
  }

  /** A broker with the queue "q". */
  static async with(config: Partial<QueueConfig> = {}, settings: Partial<BrokerSettings> = {}) {
    const rig = new FakeBroker(settings);
    await rig.restart();
    await rig.create("q", config);
    return rig;
  }

  /** A crash, unless the broker was closed first. */
  async restart(downMs = 0): Promise<void> {
    const { clock, store, settings } = this;
    const note = (_details: object, message: string) => void this.logged.push(message);
    clock.reboot();
    clock.nowMs += downMs;
    const hooks = createLuaEngine(DEFAULT_HOOK_LIMITS);
    const log = { info: note, warn: note, error: note };
    this.broker = await clock.until(Broker.open({ settings, store, hooks, environment: clock, log }));
  }

  /** Lets time pass until the answer comes, then finishes what is due. */
  async run<T>(answer: Promise<T>): Promise<T> {
    const value = await this.clock.until(answer);
    await this.clock.advance(0);
    return value;
  }

  queue(name = "q") {
    return this.broker.queues.get(name);
  }

  info(name = "q") {
    return queueInfo(this.queue(name));
  }

  create(name: string, config: Partial<QueueConfig> = {}) {
    return this.run(this.broker.queues.create(name, { onEnqueueScript: ROUTING_HOOK, ...config }));
  }

  throttle(key: string, limit: string) {
    return this.run(this.broker.config.set(`throttle.${key}`, limit));
  }

  /** Starts an enqueue, and resolves with a result for each message. */
  offer(messages: readonly Outgoing[], queue = "q") {
    return this.broker.intake.enqueue(messages.map((message) => enqueueItem(queue, message)));
  }

  /** Throws if it is refused. */
  async enqueue(message: Outgoing = {}, queue = "q"): Promise<Enqueued> {
    return (await this.fill(1, message, queue))[0];
  }

  /** Payloads count from "0" unless the message has one. Throws if any is refused. */
  async fill(count: number, message: Outgoing | ((index: number) => Outgoing) = {}, queue = "q") {
    const messages = Array.from({ length: count }, (_, index) => ({
      payload: String(index),
      ...(typeof message === "function" ? message(index) : message),
    }));
    const results = await this.run(this.offer(messages, queue));
    for (const result of results) if (result instanceof Refusal) throw result;
    return results as Enqueued[];
  }

  /** Holds up to `credits` messages, and settles none by itself. Deliveries start when the clock next runs. */
  open(credits: number, queue = "q", request: Partial<StreamRequest> = {}): FakeConsumer {
    return new FakeConsumer(this, { queue, credits, maxLeases: 1_000_000, window: true, ...request });
  }

  /** As `open`, with the first deliveries made. */
  async take(credits: number, queue = "q"): Promise<FakeConsumer> {
    const consumer = this.open(credits, queue);
    await this.clock.advance(0);
    return consumer;
  }

  /** Acks each message after working on it. */
  work(workers: number, jobMs: number | ((message: Received) => number) = 0, queue = "q"): FakeConsumer {
    const consumer = this.open(workers, queue);
    consumer.onMessage = (message) =>
      this.clock.after(typeof jobMs === "number" ? jobMs : jobMs(message), () =>
        consumer.send("ack", message),
      );
    return consumer;
  }
}
