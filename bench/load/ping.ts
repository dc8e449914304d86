import type { Traffic } from "./traffic.js";

export interface Pings {
  /** From the enqueue call to the delivery. */
  deliveryMs: number[];
  /** From the enqueue call to the confirmed ack. */
  roundTripMs: number[];
}

/** One message at a time, each sent when the last one's ack is confirmed. The traffic's consumer must be running. */
export async function ping(traffic: Traffic, until: Promise<unknown>): Promise<Pings> {
  const pings: Pings = { deliveryMs: [], roundTripMs: [] };
  let over = false;
  const sender = async (): Promise<void> => {
    let startMs = 0;
    traffic.ledger.onDelivery = () => pings.deliveryMs.push(performance.now() - startMs);
    while (!over) {
      startMs = performance.now();
      await traffic.send(1);
      await traffic.ledger.settled();
      pings.roundTripMs.push(performance.now() - startMs);
    }
    traffic.ledger.onDelivery = undefined;
  };
  const ended = until.finally(() => {
    over = true;
  });
  await Promise.all([sender(), ended]);
  return pings;
}
