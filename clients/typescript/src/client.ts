import type { SettleOptions } from "../../../src/wire/commands.js";
import { Admin } from "./admin.js";
import { checkText } from "./checks.js";
import { type ConsumeOptions, Consumer } from "./consumer.js";
import { dialAny } from "./dial.js";
import {
  type EnqueueOptions,
  type EnqueueResult,
  enqueue,
  enqueueMany,
  type OutgoingMessage,
} from "./enqueue.js";
import { clientClosed } from "./errors.js";
import { LeaseBook } from "./lease.js";
import type { Message } from "./message.js";
import {
  type OutgoingRecord,
  type PublishOptions,
  type PublishResult,
  publish,
  publishMany,
} from "./publish.js";
import { type ReceiveOptions, receive } from "./receive.js";
import { ANY_BROKER, type Loan, Router } from "./router.js";
import { type ConnectOptions, parseAddresses, parseSettings } from "./settings.js";
import { type NackOptions, NO_OPTIONS, nackDetails, settleById, settleForUser } from "./settlement.js";
import { type Activity, CANCEL, type Source } from "./stream.js";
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

/** A connection to a Fila broker or cluster. One client serves any number of queues and concurrent calls. */
export class FilaClient implements AsyncDisposable {
  readonly admin: Admin;
  readonly #router: Router;
  /** Every router that `close` must end, `#router` included. */
  readonly #routers = new Set<Router>();
  readonly #leases = new LeaseBook();
  readonly #activities = new Set<Activity>();
  #closing = false;
  #closed: Promise<void> | undefined;

  private constructor(router: Router) {
    this.#router = router;
    this.#routers.add(router);
    // The broker holds a connection's later requests while an admin request runs.
    const shared = this.#addRouter(ANY_BROKER, router.settings.reconnect);
    this.admin = new Admin({ shared, data: router, borrow: () => this.#borrow(ANY_BROKER, false) });
  }

  /**
   * Takes one address or several, as a list or with commas. Tries each once, and rejects with an error that says
   * what to do. Later losses are reconnected.
   */
  static async connect(
    addr: string | readonly string[] = "localhost:5555",
    options: ConnectOptions = {},
  ): Promise<FilaClient> {
    const addresses = parseAddresses(addr);
    const settings = parseSettings(options);
    const { address, greeted } = await dialAny(addresses.values(), settings);
    const router = new Router(addresses, address, settings);
    router.home.adopt(greeted);
    // A request that does nothing. A standby shows itself by refusing it, and its hanging up is then no loss.
    router.home.call({ ...CANCEL, lingers: true }, 0).catch(() => {});
    return new FilaClient(router);
  }

  /** Resolves with the message's id once it is on disk. */
  enqueue(
    queue: string,
    headers: OutgoingMessage["headers"],
    payload: Uint8Array | string,
    options?: EnqueueOptions,
  ): Promise<string> {
    return enqueue(this.#router, { queue, headers, payload, options });
  }

  /** Resolves with a result for each message, in order. Each succeeds or fails by itself. */
  enqueueMany(messages: readonly OutgoingMessage[]): Promise<EnqueueResult[]> {
    return enqueueMany(this.#router, messages);
  }

  /** Resolves with the record's offset once it is on disk. */
  publish(
    topic: string,
    headers: OutgoingRecord["headers"],
    payload: Uint8Array | string,
    options?: PublishOptions,
  ): Promise<number> {
    return publish(this.#router, { topic, headers, payload, options });
  }

  /** Resolves with a result for each record, in order. Each succeeds or fails by itself. */
  publishMany(records: readonly OutgoingRecord[]): Promise<PublishResult[]> {
    return publishMany(this.#router, records);
  }

  /** The topic's records in order, for `for await`. It waits at the end of the log for more. */
  read(topic: string, options: ReadOptions = {}): TopicReader {
    if (this.#closing) throw clientClosed();
    checkText("topic", topic);
    const shared = this.#router;
    const borrow = (): Loan => this.#borrow(topic, shared.settings.reconnect);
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
    const details = nackDetails(error, options);
    await (lease
      ? settleForUser("nack", lease, ...details)
      : this.#settleById("nack", queue, id, ...details));
  }

  transaction(): Transaction {
    return new PendingTransaction(this.#router, this.#leases);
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
        for (const router of this.#routers) router.fail(clientClosed());
        resolve();
      }, this.#router.settings.closeTimeoutMs);
    });
    // Running handlers may still enqueue and settle.
    const running = [...this.#activities].flatMap((activity) => activity.windDown() ?? []);
    if (running.length > 0) await Promise.race([Promise.all(running), timedOut]);
    await Promise.all([...this.#routers].map((router) => router.close()));
    clearTimeout(timer);
  }

  #source(queue: string): Source {
    if (this.#closing) throw clientClosed();
    checkText("queue", queue);
    return { queue, router: this.#router, leases: this.#leases, activities: this.#activities };
  }

  async #settleById(
    kind: "ack" | "nack",
    queue: string,
    id: string,
    error: string,
    options: SettleOptions,
  ): Promise<void> {
    const item = { queue: checkText("queue", queue), id: checkText("id", id), error, options };
    await settleById(this.#router, kind, item);
  }

  /** It starts at the broker that is thought to have the name, and dials when it is first used. */
  #addRouter(name: string, reconnect: boolean): Router {
    const { addresses, settings } = this.#router;
    const router = new Router(addresses, this.#router.linkOf(name).address, {
      ...settings,
      reconnect,
      onDisconnect: undefined,
      onReconnect: undefined,
    });
    this.#routers.add(router);
    return router;
  }

  #borrow(name: string, reconnect: boolean): Loan {
    if (this.#closing) throw clientClosed();
    const router = this.#addRouter(name, reconnect);
    const done = async (): Promise<void> => {
      const timer = setTimeout(() => router.fail(clientClosed()), router.settings.closeTimeoutMs);
      await router.close();
      clearTimeout(timer);
      this.#routers.delete(router);
    };
    return { router, done };
  }
}
