import { setTimeout as elapse } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { record } from "../support/raw-bytes.js";
import { OP, RawClient, type RawDelivery } from "../support/raw-client.js";
import { scratchBroker } from "../support/scratch.js";

const ROUNDS = Number(process.env.KILL_ROUNDS ?? 4);
const SEED = Number(process.env.KILL_SEED ?? 1);

const payloadOf = (number: number) =>
  `${number}:`.padEnd(number % 97 === 0 ? 40_000 : 20 + (number % 900), `${number}`);

/** What the broker has promised, and where it has broken a promise. */
class Ledger {
  readonly broken: string[] = [];
  /** Confirmed, and no ack has been sent. */
  readonly owed = new Set<string>();
  readonly acked = new Set<string>();
  readonly numbers = new Map<string, number>();
  private readonly ackSent = new Set<string>();
  private sent = 0;

  async produce(client: RawClient, batch: number) {
    const first = this.sent;
    this.sent += batch;
    const records = Array.from({ length: batch }, (_, i) =>
      record(payloadOf(first + i), [["key", `k${(first + i) % 7}`]]),
    );
    for (const [i, { id, text }] of (await client.enqueue("q", records)).entries()) {
      if (id === undefined) throw new Error(`refused: ${text}`);
      this.identify(id, first + i);
      if (!this.ackSent.has(id)) this.owed.add(id);
    }
  }

  async settle(client: RawClient, deliveries: RawDelivery[]) {
    for (const { id, payload } of deliveries) {
      const number = Number.parseInt(payload, 10);
      if (payload !== payloadOf(number)) this.broken.push(`${id} is damaged`);
      if (this.acked.has(id)) this.broken.push(`${id} came back after its ack`);
      this.identify(id, number);
    }
    const fails = ({ id, attempts }: RawDelivery) => attempts === 0 && id.endsWith("3");
    const done = deliveries.filter((delivery) => !fails(delivery));
    for (const { id } of done) {
      this.ackSent.add(id);
      this.owed.delete(id);
    }
    const [results] = await Promise.all([
      client.settle(OP.ACK, done),
      client.settle(OP.NACK, deliveries.filter(fails), "again"),
    ]);
    results.forEach(
      ({ code, text }, i) =>
        void (code ? this.broken.push(`ack refused: ${text}`) : this.acked.add(done[i].id)),
    );
  }

  private identify(id: string, number: number) {
    if ((this.numbers.get(id) ?? number) !== number) this.broken.push(`${id} names two messages`);
    this.numbers.set(id, number);
  }
}

async function work(ledger: Ledger, client: RawClient) {
  await client.until(() => client.deliveries.length > 0);
  await ledger.settle(client, client.deliveries.splice(0));
}

async function untilClosed(step: () => Promise<void>) {
  const loop = async () => {
    for (;;) await step();
  };
  await expect(loop()).rejects.toThrow(/^closed/);
}

test(`kill -9 under load, ${ROUNDS} times with seed ${SEED}, breaks no promise`, {
  timeout: 60_000 + ROUNDS * 10_000,
}, async () => {
  // A small cache makes deliveries read what was written.
  const broker = await scratchBroker({ toml: "[store]\ncache_bytes = 100000" });
  const ledger = new Ledger();
  await (await RawClient.open(broker.addr)).create("q", { 3: 600_000, 33: "key" });
  const plan = fc.record({
    afterMs: fc.noBias(fc.nat(300)),
    batch: fc.constantFrom(1, 3, 100),
    prefetch: fc.constantFrom(1, 500),
  });

  for (const { afterMs, batch, prefetch } of fc.sample(plan, { seed: SEED, numRuns: ROUNDS })) {
    const [consumer, ...producers] = await Promise.all(
      [0, 0, 1].map((minor) => RawClient.open(broker.addr, { minor })),
    );
    await consumer.consume("q", prefetch);
    await ledger.produce(producers[0], batch);
    await work(ledger, consumer);
    await Promise.all([
      untilClosed(() => work(ledger, consumer)),
      ...producers.map((producer) => untilClosed(() => ledger.produce(producer, batch))),
      elapse(afterMs).then(() => broker.stop("SIGKILL")),
    ]);
    expect(ledger.broken).toEqual([]);
    await broker.start();
  }

  const last = await RawClient.open(broker.addr);
  await last.consume("q", 1000);
  while ((await last.stats("q")).depth > 0) await work(ledger, last);
  expect({ broken: ledger.broken, lost: [...ledger.owed] }).toEqual({ broken: [], lost: [] });
  expect(ledger.acked.size).toBeGreaterThan(ROUNDS);
  if (process.env.KILL_ROUNDS) console.log(`${ROUNDS} kills, ${ledger.numbers.size} messages, none lost`);
});
