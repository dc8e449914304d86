import { messageJson } from "../../text/message-json.js";
import type { Delivery } from "../../wire/commands.js";
import type { Refusal } from "../../wire/errors.js";
import { headersOf, payloadOf } from "../../wire/record.js";
import type { Caller } from "../caller.js";
import { clientGone, type Exchange } from "./exchange.js";

interface PollRequest {
  queue: string;
  max: number;
  waitMs: number;
}

/** Resolves with the first deliveries, or with none after the wait. */
export async function poll(caller: Caller, exchange: Exchange, request: PollRequest): Promise<object[]> {
  const { broker, session } = caller;
  const { queue } = request;
  const deliveries = await firstDeliveries(caller, exchange, request);
  // Its key may have expired during the wait.
  const { lapse } = caller;
  void exchange.ended.then((sent) => {
    if (sent && !lapse) return;
    const items = deliveries.map(({ id, token }) => ({ queue, id, token, error: "", options: {} }));
    // The broker takes back what never arrived, which needs no permission of the client's.
    return broker.settlement.settle(session, "release", items);
  });
  if (lapse) throw lapse;
  return deliveries.map((delivery) => deliveryJson(queue, delivery));
}

/** A wait ends when its key expires. */
export function waitWithinLife({ broker, principal: { expiresAtMs } }: Caller, waitMs: number): number {
  const lifeMs = expiresAtMs ? expiresAtMs - broker.core.environment.wallMs() + 1 : waitMs;
  return Math.max(0, Math.min(waitMs, Math.ceil(lifeMs)));
}

function firstDeliveries(
  caller: Caller,
  exchange: Exchange,
  { queue, max, waitMs }: PollRequest,
): Promise<Delivery[]> {
  const { broker, keys } = caller;
  const onceWithinMs = waitWithinLife(caller, waitMs);
  return new Promise((resolve, reject) => {
    if (exchange.host.leaving) throw exchange.host.leaving;
    const stream = caller.consume(
      { queue, credits: max, maxLeases: max, onceWithinMs },
      { congested: false, deliver: resolve, end: (refusal) => (refusal ? reject(refusal) : resolve([])) },
    );
    const review = (): void => caller.review(stream);
    const stop = (reason: Refusal): void => {
      keys.watchers.delete(review);
      if (stream.open) broker.cancel(stream);
      reject(reason);
    };
    keys.watchers.add(review);
    exchange.onLeave = stop;
    void exchange.ended.then(() => stop(clientGone()));
  });
}

function deliveryJson(queue: string, { id, record, details, ...delivery }: Delivery): object {
  const metadata = {
    leaseToken: String(delivery.token),
    leaseMs: delivery.leaseMs,
    queue,
    fairnessKey: delivery.fairnessKey,
    weight: delivery.weight,
    throttleKeys: details.throttleKeys ?? [],
    attemptCount: delivery.attempts,
    lastError: details.lastError,
    priority: details.priority ?? 0,
    cost: details.cost ?? 1,
    enqueuedAt: new Date(delivery.enqueuedAtMs),
    leasedAt: new Date(delivery.leasedAtMs),
  };
  return messageJson({ id, metadata, headers: headersOf(record), payload: payloadOf(record) });
}
