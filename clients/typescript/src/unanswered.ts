import { Op } from "../../../src/wire/frame.js";
import { MAX_WAITING_BYTES } from "../../../src/wire/limits.js";
import type { Request } from "./request.js";

/** Whatever their order among enqueues, these must get through: they are what makes room in a full queue. */
const CONSUMER_OPS = new Set<number>([
  Op.CONSUME,
  Op.FLOW,
  Op.CANCEL,
  Op.ACK,
  Op.NACK,
  Op.EXTEND,
  Op.RELEASE,
]);

/** The requests that one connection has sent. A message that waits for room is a request of its own. */
export class Unanswered {
  private readonly requests = new Map<number, Request>();
  private enqueueBytes = 0;

  /** A request's key is its correlation id. This is the key of one of its messages. */
  static keyOf(correlation: number, index: number): number {
    return correlation + (index + 1) * 2 ** 32;
  }

  static mayOvertake(request: Request): boolean {
    return CONSUMER_OPS.has(request.kind.op);
  }

  values(): IterableIterator<Request> {
    return this.requests.values();
  }

  get(key: number): Request | undefined {
    return this.requests.get(key);
  }

  /** Any enqueue may have to wait for room. With too many waiting, the broker would stop reading, acks and all. */
  admits(request: Request): boolean {
    return (
      this.enqueueBytes === 0 || request.load === 0 || this.enqueueBytes + request.load <= MAX_WAITING_BYTES
    );
  }

  add(key: number, request: Request): void {
    this.requests.set(key, request);
    this.enqueueBytes += request.load;
  }

  delete(key: number): void {
    this.enqueueBytes -= this.requests.get(key)?.load ?? 0;
    this.requests.delete(key);
  }

  takeAll(): Request[] {
    const all = [...this.requests.values()];
    this.requests.clear();
    this.enqueueBytes = 0;
    return all;
  }
}
