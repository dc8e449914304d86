import { serialOf } from "../load/batch.js";
import type { Receiver } from "./system.js";

/**
 * For a broker that takes acks in order: the deliveries of one turn of the event loop are acked together, and
 * `settle` resolves when the broker has answered for the last. Returns the function to call with each delivery.
 */
export function batchAcks<Delivery>(
  receiver: Receiver,
  settle: (deliveries: Delivery[]) => Promise<unknown>,
): (delivery: Delivery, payload: Uint8Array) => void {
  let deliveries: Delivery[] = [];
  let serials: number[] = [];
  const flush = async (): Promise<void> => {
    const [batch, batchSerials] = [deliveries, serials];
    deliveries = [];
    serials = [];
    receiver.acking(batch.length);
    await settle(batch);
    for (const serial of batchSerials) receiver.acked(serial);
  };
  const add = (delivery: Delivery, serial: number): void => {
    serials.push(serial);
    if (deliveries.push(delivery) === 1) setImmediate(flush);
  };
  return (delivery, payload) => {
    const serial = serialOf(payload);
    receiver.delivered(serial, payload.length);
    if (receiver.work) receiver.work().then(() => add(delivery, serial));
    else add(delivery, serial);
  };
}
