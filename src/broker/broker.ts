import { Scheduler } from "../scheduler/scheduler.js";
import { noChanges } from "../store/store.js";
import { queueNotFound, Refusal } from "../wire/errors.js";
import { Backlog } from "./backlog.js";
import { Bodies } from "./bodies.js";
import { catalogEntry, StoredCatalog } from "./catalog.js";
import { Cipher } from "./cipher.js";
import { Config } from "./config.js";
import type { BrokerParts, Core } from "./core.js";
import { Dispatcher } from "./dispatcher.js";
import { Explanation } from "./explanation.js";
import { Inspection } from "./inspection.js";
import { Intake } from "./intake.js";
import { Journal } from "./journal.js";
import { Leases } from "./leases.js";
import { MessageIds, newIdPrefix } from "./message-ids.js";
import { Messages } from "./messages.js";
import { Names } from "./names.js";
import { Pacer } from "./pacer.js";
import { PayloadCache } from "./payload-cache.js";
import { Queues } from "./queues.js";
import { recover } from "./recovery.js";
import { Rerouting } from "./rerouting.js";
import { Settlement } from "./settlement.js";
import { OwnCatalog } from "./shared-catalog.js";
import { Session, type Sink, type Stream, type StreamRequest } from "./stream.js";
import { ThrottlePauses } from "./throttle-pauses.js";
import { Publishing } from "./topics/publishing.js";
import { Reading } from "./topics/reading.js";
import { Topics } from "./topics/topics.js";
import { Transactions } from "./transactions.js";

export function shuttingDown(): Refusal {
  return new Refusal("UNAVAILABLE", "the broker is shutting down");
}

/** The broker, with no sockets: commands go in through its parts, and commits and deliveries come out. */
export class Broker {
  readonly config: Config;
  readonly pauses: ThrottlePauses;
  readonly queues: Queues;
  readonly messages: Messages;
  readonly intake: Intake;
  readonly settlement: Settlement;
  readonly transactions: Transactions;
  readonly backlog: Backlog;
  readonly inspection: Inspection;
  readonly explanation: Explanation;
  readonly topics: Topics;
  readonly publishing: Publishing;
  readonly reading: Reading;
  private readonly leases: Leases;
  private readonly dispatcher: Dispatcher;
  private lastSessionId = 0;
  private draining = false;

  private constructor(
    readonly core: Core,
    catalog: StoredCatalog,
  ) {
    const messages = new Messages(core);
    const leases = new Leases(core, messages);
    const bodies = new Bodies(core, messages);
    this.messages = messages;
    this.leases = leases;
    this.dispatcher = new Dispatcher(core, messages, leases, bodies);
    this.config = new Config(core);
    this.pauses = new ThrottlePauses(core, catalog);
    this.queues = new Queues(core, this.dispatcher, this.config, catalog);
    this.intake = new Intake(core, this.queues, messages);
    this.settlement = new Settlement(core, messages, leases, bodies, this.pauses);
    this.topics = new Topics(core, this.queues, this.intake, catalog);
    this.publishing = new Publishing(core, this.topics);
    this.reading = new Reading(core, this.topics);
    this.transactions = new Transactions(core, leases, this.settlement, this.intake, this.publishing);
    this.backlog = new Backlog(core, messages, leases, new Rerouting(core, messages, bodies, this.intake));
    this.inspection = new Inspection(core, messages, leases, bodies, this.backlog);
    this.explanation = new Explanation(core, messages, this.backlog);
  }

  static async open(parts: BrokerParts): Promise<Broker> {
    const { store, environment, settings, log } = parts;
    const catalog = new StoredCatalog(await store.loadCatalog());
    let idPrefix = catalog.get("identity", "id-prefix");
    if (idPrefix === undefined) {
      idPrefix = newIdPrefix(environment.random);
      await store.commit({ ...noChanges(), catalog: [catalogEntry("identity", "id-prefix", idPrefix)] });
    }
    const scheduler = new Scheduler();
    const pacer = new Pacer(environment, scheduler);
    const cache = new PayloadCache(settings.cacheBytes);
    const journal = new Journal(store, pacer, cache, log, catalog);
    const cipher = new Cipher(settings.encryptionKeys);
    const shared = parts.shared ?? new OwnCatalog(journal, catalog);
    const broker = new Broker(
      {
        ...parts,
        scheduler,
        pacer,
        cache,
        journal,
        cipher,
        ids: new MessageIds(idPrefix),
        names: new Names(catalog),
        shared,
      },
      catalog,
    );

    const rotated = [...broker.queues.rotateKeys(), ...broker.topics.rotateKeys()];
    await recover(broker.core, broker.messages, broker.queues.byId(), broker.topics.all);
    if (rotated.length > 0) await store.commit({ ...noChanges(), catalog: rotated });
    pacer.start({ commit: () => journal.flush(), push: () => broker.dispatcher.push() });
    return broker;
  }

  openSession(): Session {
    return new Session(++this.lastSessionId);
  }

  /** The session's leases are lost, unless it is the broker that is leaving. */
  closeSession(session: Session): void {
    this.core.pacer.begin();
    session.closed = true;
    for (const closer of session.closers) closer();
    session.closers.clear();
    for (const stream of session.streams) this.dispatcher.close(stream);
    for (let lease = session.leases.shift(); lease; lease = session.leases.shift()) {
      if (lease.settling) continue;
      if (this.draining) this.leases.release(lease);
      else this.leases.lose(lease);
    }
  }

  /** Nothing reaches the sink before this returns. */
  consume(session: Session, request: StreamRequest, sink: Sink): Stream {
    this.core.pacer.begin();
    return this.dispatcher.open(this.queues.get(request.queue), session, request, sink);
  }

  /** Without credits, it only takes note that the sink is no longer congested. */
  flow(stream: Stream, credits?: number): void {
    this.core.pacer.begin();
    const grant = (): void => {
      if (credits !== undefined) stream.grant(credits);
      stream.update();
    };
    // The acks that freed these workers come first. Until then their key may be at its cap, and a long job get in.
    if (stream.queue.fair.policy.chargeTime) this.core.journal.stage(grant);
    else grant();
  }

  /** With a refusal, the sink is told. */
  cancel(stream: Stream, refusal?: Refusal): void {
    this.core.pacer.begin();
    if (refusal) this.dispatcher.end(stream, refusal);
    else this.dispatcher.close(stream);
  }

  /** Answers once the name is free. The messages are cleared in the background. */
  deleteQueue(name: string): Promise<void> {
    return this.queues.delete(name, (queue) => {
      const refusal = queueNotFound(queue.name);
      for (const stream of queue.streams) this.dispatcher.end(stream, refusal);
      queue.waitingRoom.refuseAll(refusal);
      queue.dedupe.planExpiry();
      for (const watcher of queue.watchers) watcher();
      this.backlog.clear(queue).catch((error) => {
        if (!(error instanceof Refusal)) throw error;
      });
    });
  }

  /** The first half of a shutdown: no more deliveries, and nothing waits. Commits go on. */
  drain(): void {
    this.core.pacer.begin();
    this.draining = true;
    this.backlog.stop();
    for (const topic of this.topics.all) topic.drain();
    for (const queue of this.queues.all) {
      for (const stream of queue.streams) this.dispatcher.close(stream);
      queue.waitingRoom.refuseAll(shuttingDown());
    }
  }

  /** Stops at once, for a broker whose store is no longer its own. Nothing more is committed or delivered. */
  abandon(): void {
    this.core.pacer.stop();
    this.drain();
  }

  /** Finishes what is staged. The store stays open, and is the caller's to close. */
  async close(): Promise<void> {
    this.drain();
    await this.core.journal.close();
  }
}
