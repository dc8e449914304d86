import type { SettleOptions } from "../../../src/wire/commands.js";
import { Admin, type AdminLinks } from "./admin.js";
import { checkText } from "./checks.js";
import { type ConsumeOptions, Consumer } from "./consumer.js";
import {
  type EnqueueOptions,
  type EnqueueResult,
  enqueue,
  enqueueMany,
  type OutgoingMessage,
} from "./enqueue.js";
import { clientClosed } from "./errors.js";
import { LeaseBook } from "./lease.js";
import { Link } from "./link.js";
import type { Message } from "./message.js";
import {
  type OutgoingRecord,
  type PublishOptions,
  type PublishResult,
  publish,
  publishMany,
} from "./publish.js";
import { type ReceiveOptions, receive } from "./receive.js";
import { type ConnectOptions, parseAddress, parseSettings } from "./settings.js";
import {
  type NackOptions,
  NO_OPTIONS,
  nackOptions,
  nackText,
  settleById,
  settleForUser,
} from "./settlement.js";
import type { Activity, Source } from "./stream.js";
import { LogReader, type ReadOptions, type TopicReader } from "./topic-reader.js";
import { PendingTransaction, type Transaction } from "./transaction.js";
import {
  type BatchHandler,
  type BatchWorkOptions,
  type Handler,
  QueueWorker,
  type Worker,
  type WorkOptions,
} from "./worker.js";

/** A connection to a Fila broker. One client serves any number of queues and concurrent calls. */
export class FilaClient implements AsyncDisposable {
  readonly admin: Admin;
  readonly #link: Link;
  /** Every link that `close` must end, `#link` included. */
  readonly #links = new Set<Link>();
  readonly #leases = new LeaseBook();
  readonly #activities = new Set<Activity>();
  #closing = false;
  #closed: Promise<void> | undefined;

  private constructor(link: Link) {
    this.#link = link;
    this.#links.add(link);
    // The broker holds a connection's later requests while an admin request runs.
    const shared = this.#addLink(link.settings.reconnect);
    this.admin = new Admin({ shared, borrow: () => this.#borrowLink(false) });
  }

  /** Tries once, and rejects with an error that says what to do. Later losses are reconnected. */
  static async connect(addr = "localhost:5555", options: ConnectOptions = {}): Promise<FilaClient> {
    return new FilaClient(await Link.open(parseAddress(addr), parseSettings(options)));
  }

  /** Resolves with the message's id once it is on disk. */
  enqueue(
    queue: string,
    headers: OutgoingMessage["headers"],
    payload: Uint8Array | string,
    options?: EnqueueOptions,
  ): Promise<string> {
    return enqueue(this.#link, { queue, headers, payload, options });
  }

  /** Resolves with a result for each message, in order. Each succeeds or fails by itself. */
  enqueueMany(messages: readonly OutgoingMessage[]): Promise<EnqueueResult[]> {
    return enqueueMany(this.#link, messages);
  }

  /** Resolves with the record's offset once it is on disk. */
  publish(
    topic: string,
    headers: OutgoingRecord["headers"],
    payload: Uint8Array | string,
    options?: PublishOptions,
  ): Promise<number> {
    return publish(this.#link, { topic, headers, payload, options });
  }

  /** Resolves with a result for each record, in order. Each succeeds or fails by itself. */
  publishMany(records: readonly OutgoingRecord[]): Promise<PublishResult[]> {
    return publishMany(this.#link, records);
  }

  /** The topic's records in order, for `for await`. It waits at the end of the log for more. */
  read(topic: string, options: ReadOptions = {}): TopicReader {
    if (this.#closing) throw clientClosed();
    checkText("topic", topic);
    const shared = this.#link;
    const borrow = (): ReturnType<AdminLinks["borrow"]> => this.#borrowLink(shared.settings.reconnect);
    return new LogReader({ topic, shared, borrow, activities: this.#activities }, options);
  }

  /** The queue's messages, for `for await`. Settle each one. Leaving the loop releases those not yet taken. */
  consume(queue: string, options: ConsumeOptions = {}): AsyncIterableIterator<Message> {
    return new Consumer(this.#source(queue), options);
  }

  /** With `batchSize`, the handler gets an array, and its return or throw settles all that it has not. */
  work(queue: string, handler: BatchHandler, options: BatchWorkOptions): Worker;
  /** Runs the handler for each message: a return acks, a throw nacks, and the lease is renewed meanwhile. */
  work(queue: string, handler: Handler, options?: WorkOptions): Worker;
  work(queue: string, handler: Handler | BatchHandler, options: WorkOptions = {}): Worker {
    return new QueueWorker(this.#source(queue), handler, options);
  }

  /** Leases what is ready, up to `max`, or waits up to `waitMs` for the first. May resolve with none. */
  async receive(queue: string, options: ReceiveOptions = {}): Promise<Message[]> {
    return receive(this.#source(queue), options);
  }

  ack(queue: string, id: string): Promise<void> {
    const lease = this.#leases.find(queue, id);
    return lease ? settleForUser("ack", lease) : this.#settleById("ack", queue, id, "", NO_OPTIONS);
  }

  /** `error` is text or whatever was thrown. */
  async nack(queue: string, id: string, error?: unknown, options?: NackOptions): Promise<void> {
    const lease = this.#leases.find(queue, id);
    const details = [nackText(error), nackOptions(options)] as const;
    await (lease
      ? settleForUser("nack", lease, ...details)
      : this.#settleById("nack", queue, id, ...details));
  }

  transaction(): Transaction {
    return new PendingTransaction(this.#link);
  }

  /**
   * Ends loops and workers, releases the messages that they had not started, and waits up to `closeTimeoutMs`
   * for running handlers and for replies. Never rejects.
   */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    this.#closing = true;
    let timer: NodeJS.Timeout | undefined;
    const timedOut = new Promise<void>((resolve) => {
      timer = setTimeout(() => {
        for (const link of this.#links) link.fail(clientClosed());
        resolve();
      }, this.#link.settings.closeTimeoutMs);
    });
    // Running handlers may still enqueue and settle.
    const running = [...this.#activities].flatMap((activity) => activity.windDown() ?? []);
    if (running.length > 0) await Promise.race([Promise.all(running), timedOut]);
    await Promise.all([...this.#links].map((link) => link.close()));
    clearTimeout(timer);
  }

  #source(queue: string): Source {
    if (this.#closing) throw clientClosed();
    checkText("queue", queue);
    return { queue, link: this.#link, leases: this.#leases, activities: this.#activities };
  }

  async #settleById(
    kind: "ack" | "nack",
    queue: string,
    id: string,
    error: string,
    options: SettleOptions,
  ): Promise<void> {
    const item = { queue: checkText("queue", queue), id: checkText("id", id), error, options };
    await settleById(this.#link, kind, item);
  }

  /** It dials when it is first used. */
  #addLink(reconnect: boolean): Link {
    const { address, settings } = this.#link;
    const link = new Link(address, {
      ...settings,
      reconnect,
      onDisconnect: undefined,
      onReconnect: undefined,
    });
    this.#links.add(link);
    return link;
  }

  #borrowLink(reconnect: boolean): ReturnType<AdminLinks["borrow"]> {
    if (this.#closing) throw clientClosed();
    const link = this.#addLink(reconnect);
    const done = async (): Promise<void> => {
      await link.close();
      this.#links.delete(link);
    };
    return { link, done };
  }
}
