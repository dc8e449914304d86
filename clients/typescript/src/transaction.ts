import { overLimit, Refusal } from "../../../src/wire/errors.js";
import { readEnqueueResult, transactionFields, writeSettleItem } from "../../../src/wire/fibp11.js";
import { Op } from "../../../src/wire/frame.js";
import { MAX_BATCH_ITEMS } from "../../../src/wire/limits.js";
import type { Reader } from "../../../src/wire/reader.js";
import { readPublishResult } from "../../../src/wire/topic-frames.js";
import type { Writer } from "../../../src/wire/writer.js";
import { mustBe } from "./checks.js";
import { type EnqueueOptions, hasDedupeKey, type OutgoingMessage, writeMessage } from "./enqueue.js";
import { invalidArgument, toFilaError } from "./errors.js";
import type { Lease, LeaseBook } from "./lease.js";
import { LeasedMessage, type Message } from "./message.js";
import { type OutgoingRecord, type PublishOptions, writeOutgoingRecord } from "./publish.js";
import type { Replay } from "./request.js";
import { ANY_BROKER, type Router } from "./router.js";
import { checkHeld, NO_OPTIONS } from "./settlement.js";

/** Acks, enqueues and publishes that take effect together or not at all. Nothing is checked or sent before `commit`. */
export interface Transaction {
  ack(message: Message): this;
  enqueue(
    queue: string,
    headers: OutgoingMessage["headers"],
    payload: Uint8Array | string,
    options?: EnqueueOptions,
  ): this;
  publish(
    topic: string,
    headers: OutgoingRecord["headers"],
    payload: Uint8Array | string,
    options?: PublishOptions,
  ): this;
  /** The offsets of the published records, in order. Empty until `commit` has resolved. */
  readonly offsets: readonly number[];
  /** Resolves with the ids of the enqueued messages, in order. */
  commit(): Promise<string[]>;
}

interface Body {
  leases: Lease[];
  messages: OutgoingMessage[];
  records: OutgoingRecord[];
}

function write(writer: Writer, { leases, messages, records }: Body): void {
  const most = Math.max(leases.length, messages.length, records.length);
  if (most > MAX_BATCH_ITEMS)
    throw overLimit("a transaction's number of acks, enqueues or publishes", most, MAX_BATCH_ITEMS);
  writer.list(leases, (_, { queue, id, token }) =>
    writeSettleItem(writer, { queue, id, token, error: "", options: NO_OPTIONS }),
  );
  writer.list(messages, writeMessage);
  transactionFields.write(writer, records.length > 0 ? { publishes: true } : transactionFields.none);
  if (records.length > 0) writer.list(records, writeOutgoingRecord);
}

function accepted<Result>(result: Result | Refusal): Result {
  if (result instanceof Refusal) throw result;
  return result;
}

function read(reader: Reader): { ids: string[]; offsets: number[] } {
  const ids = reader.list(readEnqueueResult).map((result) => accepted(result).id);
  const published = reader.remaining > 0 ? reader.list(readPublishResult) : [];
  return { ids, offsets: published.map((result) => accepted(result).offset) };
}

export class PendingTransaction implements Transaction {
  offsets: readonly number[] = [];
  private readonly records: OutgoingRecord[] = [];
  private readonly acks: Message[] = [];
  private readonly messages: OutgoingMessage[] = [];
  private spent = false;

  constructor(
    private readonly router: Router,
    private readonly book: LeaseBook,
  ) {}

  ack(message: Message): this {
    this.checkUnspent();
    this.acks.push(message);
    return this;
  }

  enqueue(
    queue: string,
    headers: OutgoingMessage["headers"],
    payload: Uint8Array | string,
    options?: EnqueueOptions,
  ): this {
    this.checkUnspent();
    this.messages.push({ queue, headers, payload, options });
    return this;
  }

  publish(
    topic: string,
    headers: OutgoingRecord["headers"],
    payload: Uint8Array | string,
    options?: PublishOptions,
  ): this {
    this.checkUnspent();
    this.records.push({ topic, headers, payload, options });
    return this;
  }

  async commit(): Promise<string[]> {
    const { router, messages, records } = this;
    this.checkUnspent();
    const name = this.acks[0]?.queue ?? messages[0]?.queue ?? records[0]?.topic ?? ANY_BROKER;
    router.checkOpen(name);
    const leases = this.acks.map((message) => this.leaseOf(message));
    const apart = leases.find(({ link }) => link !== leases[0].link);
    if (apart) {
      throw invalidArgument(
        `${name} and ${apart.queue} are on different shards, and a transaction stays within one`,
      );
    }
    let replay: Replay = [...messages, ...records].every(hasDedupeKey) ? "always" : "if-unsent";
    if (leases.length > 0) replay = "never";
    this.spent = true;
    for (const lease of leases) lease.settlements++;
    try {
      const kind = { op: Op.TRANSACTION, replay, batched: false, write, read };
      const body = { leases, messages, records };
      const { ids, offsets } = await (leases[0]?.link.call(kind, body) ?? router.call(name, kind, body));
      for (const lease of leases) lease.book.acked(lease);
      this.offsets = offsets;
      return ids;
    } catch (thrown) {
      const error = toFilaError(thrown);
      for (const lease of leases) lease.settlements--;
      // A refused transaction had no effect, and may be committed again.
      this.spent = error.code === "OUTCOME_UNKNOWN";
      throw error;
    }
  }

  private checkUnspent(): void {
    if (this.spent) throw invalidArgument("this transaction has been committed; start a new one");
  }

  private leaseOf(message: Message): Lease {
    if (!(message instanceof LeasedMessage))
      throw mustBe("what a transaction acks", "a delivered message", message);
    const lease = LeasedMessage.leaseOf(message);
    if (lease.book !== this.book) {
      throw invalidArgument(
        `message ${lease.id} was delivered to another client; use that one's transaction`,
      );
    }
    checkHeld(lease);
    return lease;
  }
}
