import { Chain } from "./chain.js";
import type { Flow } from "./flow.js";

const FEWEST_CHAINS = 8;
/** Tenants choose the keys, and must not be able to choose ones that collide. Nothing observable depends on it. */
const SEED = (Math.random() * 2 ** 32) | 0;

export function hashOf(key: string): number {
  let hash = SEED;
  for (let i = 0; i < key.length; i++) {
    hash = Math.imul(hash ^ key.charCodeAt(i), 0x5bd1e995);
    hash ^= hash >>> 15;
  }
  return Math.imul(hash, 0x2c1b3c6d) >>> 2;
}

/** A queue's flows by key, oldest first. It stands in for a Map for the reason given in registry.ts. */
export class FlowTable {
  size = 0;
  private heads: (Flow | undefined)[] = new Array(FEWEST_CHAINS).fill(undefined);
  private readonly order = new Chain<Flow>();

  get(key: string): Flow | undefined {
    const hash = hashOf(key);
    let flow = this.heads[hash & (this.heads.length - 1)];
    while (flow !== undefined && (flow.hash !== hash || flow.key !== key)) flow = flow.nextInTable;
    return flow;
  }

  add(flow: Flow): void {
    flow.hash = hashOf(flow.key);
    this.link(flow);
    this.order.push(flow.listing);
    if (++this.size > this.heads.length) this.resize(this.heads.length * 4);
  }

  delete(flow: Flow): void {
    const chain = flow.hash & (this.heads.length - 1);
    let before = this.heads[chain] as Flow;
    if (before === flow) this.heads[chain] = flow.nextInTable;
    else {
      while (before.nextInTable !== flow) before = before.nextInTable as Flow;
      before.nextInTable = flow.nextInTable;
    }
    flow.nextInTable = undefined;
    flow.listing.leave();
    // A busy queue's keys come and go in waves, which should not resize it each time.
    if (--this.size * 16 < this.heads.length && this.heads.length > 8192) this.resize(this.heads.length / 4);
  }

  values(): Flow[] {
    const flows: Flow[] = [];
    for (let link = this.order.head; link; link = link.after) flows.push(link.owner);
    return flows;
  }

  private link(flow: Flow): void {
    const chain = flow.hash & (this.heads.length - 1);
    flow.nextInTable = this.heads[chain];
    this.heads[chain] = flow;
  }

  private resize(chains: number): void {
    this.heads = new Array(chains).fill(undefined);
    for (let link = this.order.head; link; link = link.after) this.link(link.owner);
  }
}
