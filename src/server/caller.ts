import type { Broker } from "../broker/broker.js";
import type { Session, Sink, Stream, StreamRequest } from "../broker/stream.js";
import { outcomesOf, type Waiting } from "../broker/waiting-room.js";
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
import { invalid, type Refusal } from "../wire/errors.js";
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
import { ALONE, type Cluster, redirectTo } from "./cluster/cluster.js";
import type { Services } from "./services.js";

/** The broker as one client may use it. Every protocol goes through here, and so through the permission check. */
export class Caller {
  readonly broker: Broker;
  readonly keys: ApiKeys;
  readonly cluster: Cluster;
  readonly backup: Backup;
  private identity: Principal | undefined;

  constructor(
    { broker, keys, cluster }: Services,
    readonly session: Session,
  ) {
    this.broker = broker;
    this.keys = keys;
    this.cluster = cluster;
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
      (i === 0 || queue !== items[i - 1].queue) && !this.obstacle(kind, queue);
    if (items.some(allowed)) return;
    const refusal = items.length > 0 ? this.obstacle(kind, items[0].queue) : this.lapse;
    const moved = (it: Refusal | undefined): boolean =>
      it?.code === "WRONG_BROKER" || it?.code === "NO_LEADER";
    // Items for several shards each need their own hint.
    const differs = ({ queue }: { queue: string }): boolean => {
      const own = this.obstacle(kind, queue);
      return (moved(own) || moved(refusal)) && own?.message !== refusal?.message;
    };
    if (refusal && !items.some(differs)) throw refusal;
  }

  enqueue(items: readonly EnqueueItem[]): Promise<EnqueueResult[]> {
    return this.startEnqueue(items).then(outcomesOf);
  }

  startEnqueue(items: readonly EnqueueItem[]): Promise<(EnqueueResult | Waiting)[]> {
    return this.whereAllowed("produce", items, (allowed) => this.broker.intake.start(allowed));
  }

  settle(kind: SettleKind, items: readonly SettleItem[]): Promise<SettleResult[]> {
    return this.whereAllowed("consume", items, (allowed) =>
      this.broker.settlement.settle(this.session, kind, allowed),
    );
  }

  async transaction(transaction: Transaction): Promise<TransactionResult> {
    const { acks, enqueues, publishes } = transaction;
    this.checkAll([
      ...acks.map(({ queue }): Need => ({ kind: "consume", name: queue })),
      ...[...enqueues, ...publishes].map(({ queue }): Need => ({ kind: "produce", name: queue })),
    ]);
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

  async commit(topic: string, group: string, offset: number, topicId?: string): Promise<void> {
    this.check({ kind: "consume", name: topic });
    await this.broker.reading.commit(this.session, topic, group, offset, topicId);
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
    const { needs, creates, run } = ADMIN[name];
    const all = [needs(request)].flat();
    if (creates) this.checkPermissions(all);
    else this.checkAll(all);
    return run(request, this);
  }

  /** Throws unless the client may do this, and this is the broker to do it on. */
  check(need: Need): void {
    this.checkAll([need]);
  }

  /** A thawed leader may read requests before its timers tell it that it was replaced, and some need no commit. */
  private get deposed(): Refusal | undefined {
    return this.broker.core.store.current ? undefined : redirectTo(undefined, this.cluster.shard);
  }

  private checkAll(needs: readonly Need[]): void {
    this.checkPermissions(needs);
    const { deposed } = this;
    if (deposed) throw deposed;
    const names = needs.flatMap((need) => (typeof need === "string" || need.name === "*" ? [] : [need.name]));
    const far = names.find((name) => this.cluster.otherShardOf(name) !== undefined);
    if (far === undefined) return;
    const shard = this.cluster.otherShardOf(far) as string;
    const apart = names.find(
      (name) => this.broker.core.names.has(name) || (this.cluster.otherShardOf(name) ?? shard) !== shard,
    );
    if (apart === undefined) throw this.cluster.redirect(shard);
    throw invalid(
      `${apart} and ${far} are on different shards, and a transaction or a subscription stays within one`,
    );
  }

  private checkPermissions(needs: readonly Need[]): void {
    for (const need of needs) {
      const refusal = this.denial(need);
      if (refusal) throw refusal;
    }
  }

  /** Why an item for this queue or topic cannot be served here, if so. */
  private obstacle(kind: PermissionKind, name: string): Refusal | undefined {
    const shard = this.cluster.otherShardOf(name);
    return (
      this.denial({ kind, name }) ??
      this.deposed ??
      (shard === undefined ? undefined : this.cluster.redirect(shard))
    );
  }

  private denial(need: Need): Refusal | undefined {
    return denial(this.identity, need, this.broker.core.environment.wallMs());
  }

  private whereAllowed<Item extends { queue: string }, Result>(
    kind: PermissionKind,
    items: readonly Item[],
    run: (allowed: readonly Item[]) => Promise<Result[]>,
  ): Promise<(Result | Refusal)[]> {
    if (this.identity === ROOT && this.cluster === ALONE) return run(items);
    let last: Refusal | undefined;
    const denials = items.map(({ queue }, i) => {
      if (i === 0 || queue !== items[i - 1].queue) last = this.obstacle(kind, queue);
      return last;
    });
    return run(items.filter((_item, i) => !denials[i])).then((results) => {
      let next = 0;
      return denials.map((refusal) => refusal ?? results[next++]);
    });
  }
}
