import { Link } from "../scheduler/chain.js";
import type { Alarm } from "../scheduler/deadlines.js";
import { HeapNode } from "../scheduler/heap.js";
import type { Leases } from "./leases.js";
import type { Stream } from "./stream.js";

/** One delivery of one message, from the scheduler's choice until it is settled or lost. */
export class Lease implements Alarm {
  readonly deadline = new HeapNode<Alarm>(this);
  readonly link = new Link<Lease>(this);
  sent = false;
  /** An ack or a nack is being committed, and the lease cannot expire meanwhile. */
  settling = false;
  /** Once true, `slot` may be another message's. */
  ended = false;

  constructor(
    private readonly leases: Leases,
    readonly stream: Stream,
    readonly slot: number,
    readonly bytes: number,
    readonly token: number,
    readonly startedAtMs: number,
    /** Deficit that the key paid for it. */
    readonly charge: number,
    readonly suspect: boolean,
  ) {}

  ring(): void {
    this.leases.lose(this);
  }
}
