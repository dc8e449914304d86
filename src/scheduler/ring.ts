import { Chain } from "./chain.js";
import type { Flow } from "./flow.js";
import { Heap, HeapNode } from "./heap.js";

export interface Tariff {
  /** Deficit that the flow earns each round. */
  share(flow: Flow): number;
  /** Deficit that its next message needs. */
  price(flow: Flow): number;
}

/** Past this, adding 1 to a round would soon be lost in a double. */
const LAST_ROUND = 2 ** 50;
/** What a flow keeps while it is at its in-flight cap: the rest of one turn, and the next. */
const CAPPED_ROUNDS = 2;

/**
 * Deficit Round Robin over the flows that can be served. A flow that must save for several rounds sleeps in a heap, and
 * rounds in which nobody could pay are skipped, so a large cost takes no more work than a small one.
 */
export class Ring {
  private round = 0;
  private current = new Chain<Flow>();
  private following = new Chain<Flow>();
  private readonly sleepers = new Heap<Flow>();
  private order = 0;

  constructor(
    readonly priority: number,
    private readonly tariff: Tariff,
  ) {}

  get empty(): boolean {
    return (
      this.current.head === undefined && this.following.head === undefined && this.sleepers.top === undefined
    );
  }

  static holds(flow: Flow): boolean {
    return flow.link.chain !== undefined || flow.sleep?.heap !== undefined;
  }

  static remove(flow: Flow): void {
    flow.link.leave();
    flow.sleep?.leave();
  }

  /** Also call it when a member's price, share or deficit has changed. */
  include(flow: Flow): void {
    // A flow in a chain is priced again when it reaches the front.
    if (flow.ring === this && flow.link.chain !== undefined) return;
    if (flow.ring === this && Ring.holds(flow)) this.credit(flow);
    else this.catchUp(flow);
    Ring.remove(flow);
    if (flow.deficit >= this.tariff.price(flow)) this.current.push(flow.link);
    else this.postpone(flow);
  }

  /** The flow whose turn it is. It keeps the turn while its deficit covers its price. */
  peek(): Flow | undefined {
    for (;;) {
      const flow = this.current.first;
      if (flow === undefined) {
        if (this.empty) return undefined;
        this.beginRound();
        continue;
      }
      this.credit(flow);
      if (flow.deficit >= this.tariff.price(flow)) return flow;
      this.postpone(flow);
    }
  }

  /** Whether the flow may be served out of turn. It can run at most one round into debt that way. */
  mayBorrow(flow: Flow): boolean {
    if (!Ring.holds(flow)) this.catchUp(flow);
    return flow.deficit > -this.tariff.share(flow);
  }

  private credit(flow: Flow): void {
    if (flow.round < this.round) flow.deficit += (this.round - flow.round) * this.tariff.share(flow);
    flow.round = this.round;
  }

  /**
   * Rounds spent outside the ring pay off debt but save nothing, except for a capped flow, which would otherwise lose
   * the rest of its turn at every delivery. Within one round, a flow resumes its turn.
   */
  private catchUp(flow: Flow): void {
    const { capped } = flow;
    flow.capped = false;
    if (flow.ring === this && flow.round === this.round) return;
    if (flow.ring === this) this.credit(flow);
    flow.deficit = Math.min(capped ? CAPPED_ROUNDS * this.tariff.share(flow) : 0, flow.deficit);
    flow.round = this.round;
    flow.ring = this;
  }

  private postpone(flow: Flow): void {
    const rounds = Math.ceil((this.tariff.price(flow) - flow.deficit) / this.tariff.share(flow));
    if (rounds <= 1) {
      this.following.push(flow.link);
      return;
    }
    flow.link.leave();
    flow.sleep ??= new HeapNode(flow);
    this.sleepers.put(flow.sleep, this.round + rounds, this.order++);
  }

  private beginRound(): void {
    const { current, following, sleepers } = this;
    this.round = following.head === undefined && sleepers.top ? sleepers.top.rank : this.round + 1;
    this.current = following;
    this.following = current;
    const restart = this.round > LAST_ROUND;
    while (sleepers.top !== undefined && (restart || sleepers.top.rank <= this.round)) {
      this.current.push(sleepers.top.owner.link);
      sleepers.top.leave();
    }
    if (!restart) return;
    for (let link = this.current.head; link; link = link.after) {
      this.credit(link.owner);
      link.owner.round = 0;
    }
    this.round = 0;
  }
}
