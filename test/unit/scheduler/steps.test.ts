import { describe, expect, test } from "vitest";
import { FairQueue, type Outlet } from "../../../src/scheduler/fair-queue.js";
import { Scheduler } from "../../../src/scheduler/scheduler.js";

const MANY = 100_000;
const POLICY = {
  quantum: 1,
  chargeTime: false,
  maxInFlightPerKey: 0,
  ordered: false,
  strictPriority: false,
  throttled: true,
};

/** Counts how often a ring prices a key, which is the work inside one step. */
class CountingQueue extends FairQueue {
  pricings = 0;

  override price(flow: Parameters<FairQueue["price"]>[0]): number {
    this.pricings++;
    return super.price(flow);
  }
}

class Desk implements Outlet {
  readonly queue: CountingQueue;
  readonly delivered: string[] = [];
  room = 0;

  constructor(private readonly scheduler: Scheduler) {
    this.queue = new CountingQueue(scheduler, POLICY, this);
  }

  hasRoom = () => this.room > 0;
  hasConsumers = () => true;
  accepts = () => true;

  deliver(slot: number): void {
    this.room--;
    this.delivered.push(this.scheduler.slots.lane(slot).flow.key);
  }

  add(key: string, throttleKeys: string[] = [], cost = 1): void {
    const { slots } = this.scheduler;
    const slot = slots.allocate(slots.count + 1);
    slots.extraCost.set(slot, cost - 1);
    this.queue.attach(slot, key, throttleKeys, 0);
    this.queue.release(slot);
  }

  /** Makes room for `count`, and returns the steps that the scheduler takes until it rests. */
  serve(count: number, nowMs = 0): number {
    this.room = count;
    this.queue.wake();
    let steps = 0;
    while (this.scheduler.run(nowMs, 1)) steps++;
    return steps;
  }
}

function setUp(limits: Record<string, number> = {}) {
  const scheduler = new Scheduler();
  for (const [key, ratePerSecond] of Object.entries(limits))
    scheduler.throttles.setLimit(key, { ratePerSecond, burst: 1 }, 0);
  return { scheduler, desk: new Desk(scheduler) };
}

describe("the work for a delivery does not grow with", () => {
  test("the keys that wait", () => {
    const { desk } = setUp();
    for (let i = 0; i < MANY; i++) desk.add(`key ${i}`);
    desk.queue.pricings = 0;
    expect(desk.serve(100)).toBe(101);
    expect(desk.queue.pricings).toBeLessThanOrEqual(200);
    expect(desk.delivered).toHaveLength(100);
  });

  test.each([
    ["keys behind one bucket", (i: number) => [`key ${i}`, "api"]],
    ["lanes of one key behind one bucket", (i: number) => ["key", "api", `other ${i}`]],
    ["messages of one lane", () => ["key", "api"]],
  ])("the throttled %s", (_name, keysOf) => {
    const { scheduler, desk } = setUp({ api: 1 });
    for (let i = 0; i < MANY; i++) {
      const [key, ...throttleKeys] = keysOf(i);
      desk.add(key, throttleKeys);
    }
    // Each lane is looked at once, and then waits on its bucket.
    expect(desk.serve(10)).toBeLessThanOrEqual(MANY + 2);
    expect(scheduler.deadlines.nextAtMs).toBe(1000);
    expect(desk.serve(10, 999)).toBe(1);
    for (let second = 1; second <= 20; second++) expect(desk.serve(10, second * 1000)).toBeLessThanOrEqual(5);
    desk.add("key");
    expect(desk.serve(10, 20_000)).toBe(2);
    expect(desk.delivered).toHaveLength(22);
  });

  test("the keys that wait for a bucket while the consumers are busy", () => {
    const { scheduler, desk } = setUp({ api: 0 });
    for (let i = 0; i < MANY; i++) desk.add(`key ${i}`, ["api"]);
    desk.serve(1);
    scheduler.throttles.setLimit("api", { ratePerSecond: 1e6, burst: 1e6 }, 0);
    for (let second = 1; second <= 20; second++) expect(desk.serve(1, second * 1000)).toBeLessThanOrEqual(8);
    expect(desk.delivered).toHaveLength(20);
  });

  test("the other queues", () => {
    const { scheduler, desk } = setUp();
    for (let i = 0; i < 10_000; i++) new Desk(scheduler).add("key");
    desk.serve(0);
    desk.add("key");
    expect(desk.serve(1)).toBe(2);
    expect(desk.delivered).toEqual(["key"]);
  });

  test("a message's cost", () => {
    const { desk } = setUp();
    for (let i = 0; i < 300; i++) desk.add(`key ${i % 3}`, [], 1_000_000_000 - i);
    expect(desk.serve(300)).toBe(301);
    expect(desk.queue.pricings).toBeLessThanOrEqual(300 * 4);
    expect(desk.delivered.slice(0, 3).sort()).toEqual(["key 0", "key 1", "key 2"]);
  });
});

test("a queue whose buckets are all stopped has no deadline", () => {
  const { scheduler, desk } = setUp({ api: 0 });
  desk.add("key", ["api"]);
  desk.serve(1);
  expect(scheduler.deadlines.nextAtMs).toBe(Number.POSITIVE_INFINITY);
  expect(desk.delivered).toEqual([]);
});
