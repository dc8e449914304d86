import { setTimeout as sleep } from "node:timers/promises";
import type { Driver, Receiver, Stop } from "../systems/system.js";
import { Batch } from "./batch.js";
import { Ledger } from "./ledger.js";

export const QUEUE = "jobs";
export const IN_FLIGHT = 1000;
export const BATCH_SIZE = 100;
const PRODUCERS = 10;
/** How long a queue may take to show acks that it has confirmed. */
const DEPTH_WAIT_MS = 5000;

/** The defaults are the headline's. */
export interface Shape {
  payloadBytes?: number;
  /** Messages go to these in turn. */
  tenants?: number;
  /** Messages in a row for each tenant. */
  run?: number;
  tenantPrefix?: string;
  /** Batches go to these in turn. */
  queues?: string[];
}

/** The load that every system gets, and the account of it. */
export class Traffic {
  readonly ledger: Ledger;
  private readonly queues: string[];
  private readonly batches: Batch[];
  private readonly tenantOf: (serial: number) => string;
  private readonly stops: Stop[] = [];
  private turn = 0;

  /** Replace `driver` after a restart. */
  constructor(
    public driver: Driver,
    { payloadBytes = 1024, tenants = 1000, run = 1, tenantPrefix = "tenant-", queues = [QUEUE] }: Shape = {},
  ) {
    this.ledger = new Ledger(payloadBytes);
    this.queues = queues;
    this.batches = Array.from({ length: PRODUCERS }, () => new Batch(BATCH_SIZE, payloadBytes));
    // Made beforehand, or the client's own work would grow with the number of tenants.
    const names = Array.from({ length: tenants }, (_, index) => tenantPrefix + index);
    this.tenantOf = (serial) => names[Math.floor(serial / run) % tenants];
  }

  receiver(inFlight: number, work?: Receiver["work"]): Receiver {
    const { ledger } = this;
    return {
      inFlight,
      work,
      delivered: (serial, payloadBytes) => ledger.delivered(serial, payloadBytes),
      acking: (count) => ledger.acking(count),
      acked: (serial) => ledger.acked(serial),
    };
  }

  /** The queues share `inFlight` equally. */
  async consume(inFlight = IN_FLIGHT, work?: Receiver["work"]): Promise<void> {
    const receiver = this.receiver(Math.ceil(inFlight / this.queues.length), work);
    for (const queue of this.queues) this.stops.push(await this.driver.consume(queue, receiver));
  }

  /** One batch. Await it before the same producer's next. */
  async send(count: number, producer = 0, tenantOf = this.tenantOf): Promise<void> {
    const messages = this.batches[producer].messages(this.ledger.issue(count), count, tenantOf);
    await this.driver.send(this.queues[this.turn++ % this.queues.length], messages);
    this.ledger.confirmed += count;
  }

  /** Ten producers, each awaiting one batch at a time, for as long as `wanted` is above zero. */
  async produce(wanted: () => number): Promise<void> {
    const producer = async (_: Batch, index: number): Promise<void> => {
      for (let count = wanted(); count > 0; count = wanted())
        await this.send(Math.min(count, BATCH_SIZE), index);
    };
    await Promise.all(this.batches.map(producer));
  }

  fill(count: number): Promise<void> {
    const end = this.ledger.sent + count;
    return this.produce(() => end - this.ledger.sent);
  }

  /** Consumes all that waits, and returns the confirmed acks a second. */
  async drain(): Promise<number> {
    const waiting = this.ledger.sent - this.ledger.acks;
    const startMs = performance.now();
    await this.consume();
    await this.ledger.settled();
    return (waiting * 1000) / (performance.now() - startMs);
  }

  /** Stops consuming, and checks that the broker too holds nothing more than `left`. */
  async finish(left = 0): Promise<void> {
    await this.ledger.settled();
    await Promise.all(this.stops.splice(0).map((stop) => stop()));
    const deadlineMs = performance.now() + DEPTH_WAIT_MS;
    for (;;) {
      let depth = 0;
      for (const queue of this.queues) depth += await this.driver.depth(queue);
      if (depth === left) return;
      if (performance.now() > deadlineMs) throw new Error(`the broker holds ${depth} messages, not ${left}`);
      await sleep(20);
    }
  }
}
