import type { Bucket } from "./bucket.js";
import type { FairQueue } from "./fair-queue.js";
import type { Flow } from "./flow.js";
import { Heap, HeapNode } from "./heap.js";
import type { Lane } from "./lane.js";

/** Below every ticket. */
export const URGENT_RANK = -1;

/** One fairness key's place in line, however many of its lanes wait. */
class Ticket {
  readonly lanes = new Heap<Lane>();
  readonly node = new HeapNode<Ticket>(this);

  constructor(
    public number: number,
    readonly weight: number,
  ) {}
}

/**
 * The lanes of one queue that wait for one bucket, in weighted fair order. It closes while the queue has not used the
 * last token offered, so a queue with busy consumers wakes one lane per delivery and not all of them.
 *
 * Queues price their messages in different units. So the bucket gives a gate tokens by the weight of its keys, and the
 * gate shares them out by price, as the queue's ring would.
 */
export class Gate {
  readonly node = new HeapNode<Gate>(this);
  /** Lanes that were offered a token here and wait for a consumer. */
  private deferred = 0;
  /** The gate's place at the bucket. Drawn when it is first needed. */
  private number: number | undefined = undefined;
  /** The ticket last served. */
  private serving = 0;
  private totalWeight = 0;
  private readonly tickets = new Map<Flow, Ticket>();
  private readonly line = new Heap<Ticket>();
  /** Lanes that have had their turn. They may hold claims on other buckets, so they are served even when closed. */
  private readonly urgent = new Heap<Lane>();

  private constructor(
    readonly bucket: Bucket,
    private readonly queue: FairQueue,
  ) {}

  static of(bucket: Bucket, queue: FairQueue): Gate {
    let gate = bucket.gates.get(queue);
    if (!gate) {
      gate = new Gate(bucket, queue);
      bucket.gates.set(queue, gate);
    }
    return gate;
  }

  get waitingKeys(): number {
    return this.tickets.size;
  }

  get next(): Lane | undefined {
    return this.urgent.first ?? this.line.first?.lanes.first;
  }

  add(lane: Lane, urgent: boolean): void {
    lane.gate = this;
    if (urgent) lane.enter(this.urgent);
    else {
      let ticket = this.tickets.get(lane.flow);
      if (!ticket) {
        ticket = new Ticket(this.draw(lane), lane.flow.weight);
        this.totalWeight += ticket.weight;
        this.tickets.set(lane.flow, ticket);
      }
      lane.enter(ticket.lanes);
    }
    this.update(lane.flow);
  }

  /** Takes out the next lane and spends its key's ticket. */
  serve(): Lane {
    const lane = this.next as Lane;
    const ticket = this.urgent.top ? undefined : this.line.first;
    if (ticket) {
      this.bucket.serving = Math.max(this.bucket.serving, this.number as number);
      this.number = this.bucket.serving + 1 / this.totalWeight;
      this.serving = Math.max(this.serving, ticket.number);
      ticket.number = this.draw(lane);
    }
    this.remove(lane);
    return lane;
  }

  defer(lane: Lane, heap: Heap<Lane>): void {
    lane.gate = this;
    lane.enter(heap);
    this.deferred++;
    this.update(lane.flow);
  }

  /** For a waiting or a deferred lane. */
  remove(lane: Lane): void {
    if (lane.node.heap === this.queue.deferred) this.deferred--;
    lane.node.leave();
    lane.gate = undefined;
    this.update(lane.flow);
  }

  private draw(lane: Lane): number {
    return this.serving + this.queue.priceOf(lane) / lane.flow.weight;
  }

  private update(flow: Flow): void {
    const ticket = this.tickets.get(flow);
    const lane = ticket?.lanes.first;
    if (ticket && lane) this.line.put(ticket.node, 0 - this.queue.bandOf(lane), ticket.number);
    else if (ticket) {
      ticket.node.leave();
      this.tickets.delete(flow);
      this.totalWeight -= ticket.weight;
    }

    const { bucket, node } = this;
    const first = this.line.first;
    if (this.urgent.top) bucket.open.put(node, URGENT_RANK, this.urgent.top.tie);
    else if (first && this.deferred === 0) {
      this.number ??= bucket.serving + 1 / this.totalWeight;
      bucket.open.put(node, this.number, 0);
    } else {
      node.leave();
      if (!first && this.deferred === 0) bucket.gates.delete(this.queue);
    }
  }
}
