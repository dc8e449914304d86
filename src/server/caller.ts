import type { Broker } from "../broker/broker.js";
import type { Session, Sink, Stream, StreamRequest } from "../broker/stream.js";
import type { AdminName, AdminRequest, AdminResponse } from "../wire/admin.js";
import type {
  EnqueueItem,
  EnqueueResult,
  LogPage,
  PublishResult,
  ReadRequest,
  SettleItem,
  SettleKind,
  SettleResult,
  Transaction,
  TransactionResult,
} from "../wire/commands.js";
import type { Refusal } from "../wire/errors.js";
import {
  denial,
  invalidKey,
  lapseOf,
  type Need,
  type PermissionKind,
  type Principal,
  ROOT,
} from "./access.js";
import { ADMIN } from "./admin.js";
import type { ApiKeys } from "./api-keys.js";
import { Backup } from "./backup.js";

/** The broker as one client may use it. Every protocol goes through here, and so through the permission check. */
export class Caller {
  readonly backup: Backup;
  private identity: Principal | undefined;

  constructor(
    readonly broker: Broker,
    readonly keys: ApiKeys,
    readonly session: Session,
  ) {
    this.identity = keys.enabled ? undefined : ROOT;
    this.backup = new Backup(broker.core.store);
  }

  get authenticated(): boolean {
    return this.identity !== undefined;
  }

  /** Only after a check has passed. */
  get principal(): Principal {
    return this.identity as Principal;
  }

  /** Why this client may do nothing at all, if so. */
  get lapse(): Refusal | undefined {
    return this.identity === ROOT ? undefined : lapseOf(this.identity, this.broker.core.environment.wallMs());
  }

  authenticate(key: Buffer): void {
    this.identity = this.keys.identify(key);
    const refusal = !this.identity && key.length > 0 ? invalidKey() : this.lapse;
    if (refusal) throw refusal;
  }

  /** Throws unless at least one item is allowed. The others then fail one by one. */
  checkBatch(kind: PermissionKind, items: readonly { queue: string }[]): void {
    const allowed = ({ queue }: { queue: string }, i: number): boolean =>
      (i === 0 || queue !== items[i - 1].queue) && !this.denial({ kind, name: queue });
    if (items.some(allowed)) return;
    const refusal = items.length > 0 ? this.denial({ kind, name: items[0].queue }) : this.lapse;
    if (refusal) throw refusal;
  }

  enqueue(items: readonly EnqueueItem[]): Promise<EnqueueResult[]> {
    return this.whereAllowed("produce", items, (allowed) => this.broker.intake.enqueue(allowed));
  }

  settle(kind: SettleKind, items: readonly SettleItem[]): Promise<SettleResult[]> {
    return this.whereAllowed("consume", items, (allowed) =>
      this.broker.settlement.settle(this.session, kind, allowed),
    );
  }

  async transaction(transaction: Transaction): Promise<TransactionResult> {
    const { acks, enqueues, publishes } = transaction;
    for (const { queue } of acks) this.check({ kind: "consume", name: queue });
    for (const { queue } of [...enqueues, ...publishes]) this.check({ kind: "produce", name: queue });
    return this.broker.transactions.commit(this.session, transaction);
  }

  /** An item names its topic as `queue`. */
  publish(items: readonly EnqueueItem[]): Promise<PublishResult[]> {
    return this.whereAllowed("produce", items, (allowed) => this.broker.publishing.publish(allowed));
  }

  async read(request: ReadRequest): Promise<LogPage> {
    const need: Need = { kind: "consume", name: request.topic };
    this.check(need);
    const page = await this.broker.reading.read(this.session, request);
    // The permission may have been taken away during the wait.
    this.check(need);
    return page;
  }

  async commit(topic: string, group: string, offset: number): Promise<void> {
    this.check({ kind: "consume", name: topic });
    await this.broker.reading.commit(this.session, topic, group, offset);
  }

  consume(request: StreamRequest, sink: Sink): Stream {
    this.check({ kind: "consume", name: request.queue });
    return this.broker.consume(this.session, request, sink);
  }

  /** Ends the stream if a change of key or ACL has taken away its permission. */
  review(stream: Stream): void {
    const refusal = this.denial({ kind: "consume", name: stream.queue.name });
    if (refusal) this.broker.cancel(stream, refusal);
  }

  async admin<Name extends AdminName>(name: Name, request: AdminRequest<Name>): Promise<AdminResponse<Name>> {
    for (const need of [ADMIN[name].needs(request)].flat()) this.check(need);
    return ADMIN[name].run(request, this);
  }

  check(need: Need): void {
    const refusal = this.denial(need);
    if (refusal) throw refusal;
  }

  private denial(need: Need): Refusal | undefined {
    return denial(this.identity, need, this.broker.core.environment.wallMs());
  }

  private whereAllowed<Item extends { queue: string }, Result>(
    kind: PermissionKind,
    items: readonly Item[],
    run: (allowed: readonly Item[]) => Promise<Result[]>,
  ): Promise<(Result | Refusal)[]> {
    if (this.identity === ROOT) return run(items);
    let last: Refusal | undefined;
    const denials = items.map(({ queue }, i) => {
      if (i === 0 || queue !== items[i - 1].queue) last = this.denial({ kind, name: queue });
      return last;
    });
    return run(items.filter((_item, i) => !denials[i])).then((results) => {
      let next = 0;
      return denials.map((refusal) => refusal ?? results[next++]);
    });
  }
}
