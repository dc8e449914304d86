import assert from "node:assert/strict";
import type { SettleKind, SettleOptions } from "../../../src/wire/commands.js";
import { Refusal } from "../../../src/wire/errors.js";
import { type FakeConsumer, type Received, settleItem } from "../../support/fake-broker.js";
import { isLive, type Lease, type Pair } from "../model.js";
import type { Feature, World } from "../world.js";
import { answer, compose } from "./producers.js";

const MOST_CLIENTS = 6;

interface Client {
  consumer: FakeConsumer;
  /** Also those that it has settled or lost, to settle them late or twice. */
  leases: Lease[];
  /** How long it takes to ack by itself. Undefined leaves that to chance. */
  jobMs: number | undefined;
}

/** Consumers that stream, pull, stall, crash, and settle late or twice. */
export function consumers(world: World): Feature {
  const { random, rig } = world;
  let clients: Client[] = [];

  function connect(pair: Pair, queue: string, jobMs: number | undefined, request = {}): void {
    const client: Client = { consumer: rig.open(random.pick([1, 2, 10]), queue, request), leases: [], jobMs };
    client.consumer.onMessage = (delivery) => {
      const chosenAtMs = delivery.leasedAtMs - rig.clock.wallOffsetMs;
      world.arrive(() => receive(client, pair, delivery, chosenAtMs));
    };
    clients.push(client);
  }

  function receive(client: Client, pair: Pair, delivery: Received, chosenAtMs: number): void {
    const message = world.messages.get(delivery.payload);
    assert(message?.pair === pair, `${delivery.payload} was never sent to this queue`);
    const { payload, gone, lease: before } = message;
    assert(!gone, `${payload} is delivered after it was ${gone}`);
    assert(!isLive(before, chosenAtMs), `${payload} has two live leases`);
    const stored = rig.store.has(world.broker.core.ids.parse(delivery.id));
    assert(stored || message.removalAsked, `${payload} is delivered without being stored`);
    if (before && !before.ended) world.note("lease expired");
    if (delivery.queue !== pair.name) world.note("dead letter delivered");

    const untilMs = chosenAtMs + delivery.leaseMs;
    const lease = { message, delivery, holder: client, chosenAtMs, untilMs, settling: 0, ended: false };
    for (const feature of world.features) feature.delivered?.(lease);
    if (before) before.ended = true;
    message.lease = lease;
    client.leases.push(lease);
    if (client.jobMs !== undefined) rig.clock.after(client.jobMs, () => settle(client, lease, "ack", {}));
  }

  /** Returns what to call with the broker's answer. */
  function beginSettling(lease: Lease, kind: SettleKind, options: SettleOptions = {}) {
    const { message } = lease;
    const askedAtMs = world.nowMs;
    const { ended } = lease;
    const live = isLive(lease, askedAtMs);
    lease.settling++;
    if (kind === "ack" && !ended) message.removalAsked = true;
    return (refusal: Refusal | undefined): void => {
      lease.settling--;
      if (refusal?.code === "NOT_LEASED") {
        assert(!live || message.pair.deleted, `the live lease of ${message.payload} is refused`);
        if (message.lease !== lease) world.note("old holder refused");
      }
      if (refusal) return;
      assert(!ended, `${kind} of ${message.payload} is accepted on a lease that had ended`);
      if (kind === "extend") lease.untilMs = askedAtMs + Number(options.leaseMs);
      else lease.ended = true;
      if (kind === "ack") message.gone = "acked";
      if (kind === "nack" && options.delayMs) message.dueAtMs = askedAtMs + options.delayMs;
      if (kind === "nack" && options.deadLetter) message.wasDead = true;
      for (const feature of world.features) feature.settled?.(lease, kind, options, askedAtMs);
    };
  }

  function settle(client: Client, lease: Lease, kind: SettleKind, options: SettleOptions): void {
    if (!clients.includes(client)) return;
    // With no token, the broker cannot tell two leases of one connection apart.
    const newest = client.leases.findLast(({ message }) => message === lease.message) === lease;
    const item = settleItem(lease.delivery, options);
    if (newest && random.chance(0.3)) item.token = 0;
    const answered = beginSettling(lease, kind, options);
    const request = world.broker.settlement.settle(client.consumer.session, kind, [item]);
    void world.ask(request, (results) => answered(results instanceof Refusal ? results : results[0]));
  }

  function transact(client: Client, lease: Lease): void {
    const pair = world.pickPair();
    if (!pair) return;
    const batch = [compose(world, pair), compose(world, world.pickPair() as Pair)];
    const answered = beginSettling(lease, "ack");
    const items = batch.map(({ item }) => item);
    const request = world.broker.transactions.commit(client.consumer.session, {
      acks: [settleItem(lease.delivery)],
      enqueues: items,
      publishes: [],
    });
    void world.ask(request, (results) => {
      answered(results instanceof Refusal ? results : undefined);
      for (const [i, { message }] of batch.entries()) {
        if (results instanceof Refusal && results.code === "NOT_LEASED") message.status = "refused";
        else answer(world, message, results instanceof Refusal ? results : results.enqueued[i]);
      }
      if (!(results instanceof Refusal)) world.note("transaction");
    });
  }

  function disconnect(client: Client): void {
    clients = clients.filter((other) => other !== client);
    for (const lease of client.leases) if (lease.settling === 0) lease.ended = true;
    for (const lease of client.leases) lease.untilMs = Math.min(lease.untilMs, world.nowMs);
    client.consumer.disconnect();
  }

  function nackOptions({ message }: Lease): SettleOptions {
    const [pauseThrottle] = message.throttles;
    const pause = pauseThrottle ? { pauseThrottle, pauseMs: random.pick([20, 500]) } : {};
    return random.pick([{}, {}, { delayMs: random.pick([0, 25, 700]) }, { deadLetter: true }, pause]);
  }

  const withClient = (act: (client: Client) => void) => () => clients.length > 0 && act(random.pick(clients));
  const withLease = (act: (client: Client, lease: Lease) => void) => () => {
    const late = random.chance(0.2);
    const held = clients.flatMap((client) =>
      client.leases.filter((lease) => late || isLive(lease, world.nowMs)),
    );
    const lease = random.pick(held);
    if (lease) act(lease.holder as Client, lease);
  };
  const join = (request: () => object) => () => {
    const pair = world.pickPair();
    if (!pair) return;
    if (clients.length >= MOST_CLIENTS) disconnect(random.pick(clients));
    connect(pair, pair.name + (random.chance(0.2) ? ".dlq" : ""), random.maybe(0.3, [0, 15, 150]), request());
  };
  const pull = () => {
    world.note("pull");
    return { window: false, onceWithinMs: random.pick([0, 100]) };
  };

  world.excuses.push(({ removalAsked }) => removalAsked === true);

  return {
    actions: {
      connect: [6, join(() => ({ window: random.chance(0.7), maxLeases: random.pick([3, 1000]) }))],
      pull: [2, join(pull)],
      disconnect: [2, withClient(disconnect)],
      cancel: [1, withClient(({ consumer }) => world.broker.cancel(consumer.stream))],
      grant: [3, withClient(({ consumer }) => world.broker.flow(consumer.stream, random.between(1, 5)))],
      stall: [
        3,
        withClient(({ consumer }) => {
          consumer.congested = random.chance(0.3);
          world.broker.flow(consumer.stream);
        }),
      ],
      ack: [15, withLease((client, lease) => settle(client, lease, "ack", {}))],
      nack: [12, withLease((client, lease) => settle(client, lease, "nack", nackOptions(lease)))],
      release: [3, withLease((client, lease) => settle(client, lease, "release", {}))],
      extend: [
        3,
        withLease((client, lease) => settle(client, lease, "extend", { leaseMs: random.pick([5, 2000]) })),
      ],
      transaction: [4, withLease(transact)],
    },

    started() {
      clients = [];
      for (const { lease } of world.messages.values()) if (lease) lease.ended = true;
    },

    async calm() {
      await rig.clock.advance(1000);
      for (const client of clients) disconnect(client);
      for (const pair of world.pairs.values()) {
        for (const queue of [pair.name, `${pair.name}.dlq`]) connect(pair, queue, 1);
      }
    },
  };
}
