/** Load on the queue "q", and the account of it. */
import { expect } from "vitest";
import { record } from "./raw-bytes.js";
import { OP, type RawClient, type RawDelivery } from "./raw-client.js";

const payloadOf = (number: number) =>
  `${number}:`.padEnd(number % 97 === 0 ? 40_000 : 20 + (number % 900), `${number}`);

/** What the broker has promised, and where it has broken a promise. */
export class Ledger {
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

export async function work(ledger: Ledger, client: RawClient) {
  await client.until(() => client.deliveries.length > 0);
  await ledger.settle(client, client.deliveries.splice(0));
}

export async function untilClosed(step: () => Promise<void>) {
  const loop = async () => {
    for (;;) await step();
  };
  await expect(loop()).rejects.toThrow(/^closed/);
}
