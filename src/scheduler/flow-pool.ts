import type { FairQueue } from "./fair-queue.js";
import { Flow, type KeyOverride } from "./flow.js";

const SPARE_FLOWS = 4096;

/**
 * Emptied flows, for the next keys. With many keys, each flow lives just long enough for the garbage collector to copy
 * it. So a reference to a flow is good only while the flow has messages.
 */
export class FlowPool {
  private spares: Flow[] = [];
  private inUse = 0;

  take(queue: FairQueue, key: string, ordered: boolean, override: KeyOverride): Flow {
    this.inUse++;
    return this.spares.pop()?.renew(queue, key, ordered, override) ?? new Flow(queue, key, ordered, override);
  }

  giveBack(flow: Flow): void {
    if (--this.inUse === 0) this.spares = [flow];
    else if (this.spares.length < SPARE_FLOWS) this.spares.push(flow);
  }
}
