import type { Bucket } from "./bucket.js";
import { Link } from "./chain.js";
import type { Alarm } from "./deadlines.js";
import { type Flow, type KeyOverride, NO_OVERRIDE } from "./flow.js";
import { FlowTable } from "./flow-table.js";
import { Gate } from "./gate.js";
import { Heap, HeapNode, precedes } from "./heap.js";
import type { Lane } from "./lane.js";
import { Line } from "./line.js";
import { JobTimes } from "./pricing.js";
import { Ring, type Tariff } from "./ring.js";
import type { Routes } from "./route.js";
import type { Scheduler } from "./scheduler.js";
import { type Slots, State } from "./slots.js";

export interface Policy {
  quantum: number;
  chargeTime: boolean;
  /** 0 is no limit. */
  maxInFlightPerKey: number;
  /** A key keeps the value that it had when its first message came. */
  ordered: boolean;
  /** Priority holds across keys, not only within each. */
  strictPriority: boolean;
  /** False for dead letters, which keep their throttle keys but need no tokens. */
  throttled: boolean;
}

/** Where a queue's deliveries go. */
export interface Outlet {
  /** Some consumer can take a message now. */
  hasRoom(): boolean;
  /** Some consumer may have room later. */
  hasConsumers(): boolean;
  /** False sets the message aside, out of the way of the others, until this turns true. */
  accepts(slot: number): boolean;
  /** The message is now in flight. Give `charge` back to `finish`. */
  deliver(slot: number, charge: number, throttled: boolean, nowMs: number): void;
}

const FIRST_HOLD_MS = 250;
const LONGEST_HOLD_MS = 60_000;

/** Decides which of one queue's pending messages goes next. */
export class FairQueue implements Tariff, Alarm {
  readonly flows = new FlowTable();
  readonly overrides = new Map<string, KeyOverride>();
  /** Lanes that were offered their tokens when they could not be delivered. They get the next look. */
  readonly deferred = new Heap<Lane>();
  readonly due = new Link<FairQueue>(this);
  depth = 0;
  pending = 0;
  inFlight = 0;

  private readonly slots: Slots;
  private readonly routes: Routes;
  /** Highest priority first. There is more than one only under strict priority. */
  private readonly rings = [new Ring(0, this)];
  private readonly aside: Line;
  private readonly jobTimes = new JobTimes();
  /** The one deferred lane that keeps its tokens, until `holdAlarm`. */
  private holder: Lane | undefined = undefined;
  private readonly holdAlarm = new HeapNode<Alarm>(this);

  constructor(
    private readonly scheduler: Scheduler,
    public policy: Policy,
    readonly outlet: Outlet,
  ) {
    this.slots = scheduler.slots;
    this.routes = scheduler.throttles.routes;
    this.aside = new Line(this.slots);
  }

  setPolicy(policy: Policy): void {
    this.policy = policy;
    for (const flow of this.flows.values()) {
      // Deficits earned under other rules would be in another unit.
      flow.deficit = 0;
      this.refresh(flow);
    }
  }

  setOverride(key: string, override: KeyOverride | undefined): void {
    if (override) this.overrides.set(key, override);
    else this.overrides.delete(key);
    const flow = this.flows.get(key);
    if (!flow) return;
    flow.override = override ?? NO_OVERRIDE;
    this.refresh(flow);
  }

  /** Asks for a look at this queue; call it when the outlet gains room. */
  wake(): void {
    this.scheduler.due.include(this.due);
  }

  /** Makes a held message part of this queue. In an ordered queue, this fixes its place. */
  attach(slot: number, key: string, throttleKeys: readonly string[], priority: number): Flow {
    let flow = this.flows.get(key);
    if (flow === undefined) {
      flow = this.scheduler.flowPool.take(
        this,
        key,
        this.policy.ordered,
        (this.overrides.size > 0 && this.overrides.get(key)) || NO_OVERRIDE,
      );
      this.flows.add(flow);
    }
    const lane = flow.laneFor(this.slots, throttleKeys, priority);
    this.slots.setLane(slot, lane);
    lane.depth++;
    flow.depth++;
    this.depth++;
    if (flow.ordered && flow.front !== 0) {
      flow.followers ??= new Line(this.slots);
      flow.followers.add(slot);
    } else if (flow.ordered) flow.front = slot;
    return flow;
  }

  /** The reverse of `attach`, for a held message. */
  detach(slot: number): void {
    const lane = this.slots.lane(slot);
    const { flow } = lane;
    if (flow.front === slot) {
      flow.front = flow.followers?.first ?? 0;
      if (flow.front !== 0) flow.followers?.remove(flow.front);
      if (this.slots.state(flow.front) === State.Pending)
        this.enterLane(flow.front, this.slots.lane(flow.front));
    } else if (flow.ordered) flow.followers?.remove(slot);
    this.depth--;
    if (--lane.depth === 0) flow.dropLane(this.slots, lane);
    if (--flow.depth > 0) return;
    this.flows.delete(flow);
    this.scheduler.flowPool.giveBack(flow);
  }

  setWeight(flow: Flow, weight: number): void {
    if (flow.messageWeight === weight) return;
    flow.messageWeight = weight;
    this.refresh(flow);
  }

  /** From held to pending. */
  release(slot: number): void {
    const lane = this.slots.lane(slot);
    this.slots.setState(slot, State.Pending);
    lane.flow.pending++;
    this.pending++;
    if (!lane.flow.ordered || lane.flow.front === slot) this.enterLane(slot, lane);
  }

  /** From pending to held. */
  withhold(slot: number): void {
    const lane = this.slots.lane(slot);
    if (this.slots.state(slot) === State.Aside) this.aside.remove(slot);
    else if (!lane.flow.ordered || lane.flow.front === slot) this.leaveLane(slot, lane);
    this.slots.setState(slot, State.Held);
    lane.flow.pending--;
    this.pending--;
  }

  /** From in flight to held. `workedMs` is undefined for a message that was given back unstarted. */
  finish(slot: number, charge: number, startedAtMs: number, workedMs: number | undefined): void {
    const { flow } = this.slots.lane(slot);
    this.slots.setState(slot, State.Held);
    this.inFlight--;
    flow.startedSumMs = --flow.inFlight === 0 ? 0 : flow.startedSumMs - startedAtMs;
    if (this.policy.chargeTime) {
      const owed = workedMs === undefined ? 0 : this.jobTimes.learn(flow, workedMs) * this.costOf(slot);
      // A delivery that nobody competed for was free, and there is nothing to correct.
      if (charge > 0) flow.deficit += charge - owed;
    }
    this.refresh(flow);
  }

  /** Delivers one message or moves one obstacle. False when there is nothing to do. */
  step(nowMs: number): boolean {
    if (!this.outlet.hasRoom()) return false;
    const deferred = this.deferred.first;
    if (deferred !== undefined) {
      this.resume(deferred, nowMs);
      return true;
    }
    const readmitted = this.readmit();
    const lane = this.topRing()?.peek()?.ready.first;
    if (lane === undefined) return readmitted;
    const slot = lane.line.first;
    if (!this.outlet.accepts(slot)) this.setAside(slot, lane);
    else if (!this.policy.throttled || lane.throttleKeys.length === 0 || this.routes.advance(lane, nowMs)) {
      this.deliver(lane, true, nowMs);
    } else {
      if (lane.senior) lane.misses++;
      this.refresh(lane.flow);
    }
    return true;
  }

  /** A bucket has a token for a lane that waited at its gate. */
  offer(lane: Lane, bucket: Bucket, nowMs: number): void {
    if (lane.flow.blocked) this.giveUp(lane, nowMs);
    else if (!this.routes.advance(lane, nowMs, bucket)) return;
    else if (this.outlet.hasRoom() && this.mayJump(lane)) this.jump(lane, nowMs);
    else {
      Gate.of(bucket, this).defer(lane, this.deferred);
      this.wake();
      // Tokens go on to other queues, unless that has starved this lane before.
      if (lane.misses === 0 || this.holder || !this.outlet.hasConsumers())
        this.routes.yieldClaims(lane, nowMs);
      else this.hold(lane, nowMs);
    }
  }

  makeReady(lane: Lane): void {
    if (this.holder === lane) this.endHold();
    lane.enter(lane.flow.ready);
    this.refresh(lane.flow);
  }

  bandOf(lane: Lane): number {
    return this.policy.strictPriority ? lane.priority : 0;
  }

  share(flow: Flow): number {
    return flow.weight * this.policy.quantum;
  }

  price(flow: Flow): number {
    return this.priceOf(flow.ready.first as Lane);
  }

  priceOf(lane: Lane): number {
    const cost = this.costOf(lane.line.first);
    return this.policy.chargeTime ? cost * this.jobTimes.estimate(lane.flow, this.scheduler.nowMs) : cost;
  }

  ring(nowMs: number): void {
    if (this.holder) this.routes.yieldClaims(this.holder, nowMs);
    this.holder = undefined;
  }

  private costOf(slot: number): number {
    return 1 + this.slots.extraCost.get(slot);
  }

  private hold(lane: Lane, nowMs: number): void {
    this.holder = lane;
    this.routes.hold(lane);
    const holdMs = Math.min(LONGEST_HOLD_MS, FIRST_HOLD_MS * 2 ** (lane.misses - 1));
    this.scheduler.deadlines.set(this.holdAlarm, nowMs + holdMs);
  }

  private endHold(): void {
    this.holder = undefined;
    this.holdAlarm.leave();
  }

  private unpark(lane: Lane, nowMs: number): void {
    if (this.holder === lane) this.endHold();
    this.routes.leaveGate(lane, nowMs);
  }

  private resume(lane: Lane, nowMs: number): void {
    this.unpark(lane, nowMs);
    if (!this.mayJump(lane)) this.giveUp(lane, nowMs);
    else if (this.routes.advance(lane, nowMs)) this.jump(lane, nowMs);
    else lane.misses++;
  }

  /** The lane keeps its place at the buckets, and waits for its flow's turn. */
  private giveUp(lane: Lane, nowMs: number): void {
    this.routes.yieldClaims(lane, nowMs);
    this.makeReady(lane);
  }

  /** A token is used when it comes, not a round later, as long as that is fair to everything that is ready. */
  private mayJump(lane: Lane): boolean {
    const { flow } = lane;
    if (flow.blocked || !this.outlet.accepts(lane.line.first)) return false;
    if (flow.ready.top !== undefined && precedes(flow.ready.top, lane.node)) return false;
    const rival = this.topRing();
    const band = this.bandOf(lane);
    return rival === undefined || rival.priority < band || (rival.priority === band && rival.mayBorrow(flow));
  }

  private jump(lane: Lane, nowMs: number): void {
    const contested = this.topRing()?.priority === this.bandOf(lane);
    lane.enter(lane.flow.ready);
    this.deliver(lane, contested, nowMs);
    // Going straight back in line, rather than after a turn in the ring, is what lets weights count at the bucket.
    if (lane.flow.ready.first !== lane || lane.flow.blocked) return;
    if (this.routes.advance(lane, nowMs)) this.routes.forget(lane, nowMs);
    else this.refresh(lane.flow);
  }

  private deliver(lane: Lane, charged: boolean, nowMs: number): void {
    const { flow, waited } = lane;
    const slot = lane.line.first;
    const price = this.priceOf(lane);
    if (lane.route.length > 0 || waited) this.routes.spend(lane, nowMs);
    if (charged) flow.deficit -= price;
    flow.inFlight++;
    flow.startedSumMs += nowMs;
    this.inFlight++;
    this.withhold(slot);
    this.slots.setState(slot, State.Leased);
    this.outlet.deliver(slot, charged ? price : 0, waited, nowMs);
  }

  private setAside(slot: number, lane: Lane): void {
    this.leaveLane(slot, lane);
    this.slots.setState(slot, State.Aside);
    this.aside.add(slot);
  }

  private readmit(): boolean {
    const slot = this.aside.first;
    if (slot === 0 || !this.outlet.accepts(slot)) return false;
    this.withhold(slot);
    this.release(slot);
    return true;
  }

  private enterLane(slot: number, lane: Lane): void {
    lane.line.add(slot);
    if (lane.line.first === slot) this.reorder(lane);
  }

  private leaveLane(slot: number, lane: Lane): void {
    const wasFirst = lane.line.first === slot;
    lane.line.remove(slot);
    if (wasFirst) this.reorder(lane);
  }

  /** The lane has another first message, or none. */
  private reorder(lane: Lane): void {
    if (lane.line.first !== 0) lane.enter(lane.node.heap ?? lane.flow.ready);
    else if (lane.route.length === 0 && !lane.waited) lane.node.leave();
    else {
      this.unpark(lane, this.scheduler.nowMs);
      this.routes.forget(lane, this.scheduler.nowMs);
      lane.node.leave();
    }
    this.refresh(lane.flow);
  }

  /** Puts the flow in the ring where it now belongs, or in none. */
  private refresh(flow: Flow): void {
    const lane = flow.ready.first;
    if (lane === undefined || flow.blocked) {
      flow.capped ||= flow.inFlight > 0 && (flow.ordered || flow.blocked);
      Ring.remove(flow);
      return;
    }
    this.ringFor(this.bandOf(lane)).include(flow);
    this.wake();
  }

  private topRing(): Ring | undefined {
    for (const ring of this.rings) if (!ring.empty) return ring;
    return undefined;
  }

  private ringFor(priority: number): Ring {
    let at = this.rings.length - 1;
    while (at >= 0 && this.rings[at].priority < priority) at--;
    if (at < 0 || this.rings[at].priority !== priority) this.rings.splice(++at, 0, new Ring(priority, this));
    return this.rings[at];
  }
}
