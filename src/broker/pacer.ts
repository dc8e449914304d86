import type { Alarm } from "../scheduler/deadlines.js";
import { HeapNode } from "../scheduler/heap.js";
import type { Scheduler } from "../scheduler/scheduler.js";
import type { Environment } from "./environment.js";

/** A few milliseconds of work, after which sockets get their turn. */
const STEPS_PER_TURN = 4096;

/** Runs a task at a monotonic time, as one step of the scheduler. */
export class Timer implements Alarm {
  private readonly node = new HeapNode<Alarm>(this);

  constructor(
    private readonly scheduler: Scheduler,
    readonly ring: (nowMs: number) => void,
  ) {}

  set(atMs: number): void {
    this.scheduler.deadlines.set(this.node, atMs);
  }

  setNoLaterThan(atMs: number): void {
    this.scheduler.deadlines.setNoLaterThan(this.node, atMs);
  }

  cancel(): void {
    this.node.leave();
  }
}

export interface TurnWork {
  /** Starts a commit if changes wait and none is in progress. */
  commit(): void;
  /** Sends what the scheduler has just delivered. */
  push(): void;
}

/** The broker's heartbeat: commands only note what they want, and one turn then does it for all of them together. */
export class Pacer {
  /** Both clocks as read at the start of the command or turn in progress. */
  nowMs = 0;
  wallMs = 0;
  private work: TurnWork | undefined;
  private turnRequested = false;
  private timerAtMs = Number.POSITIVE_INFINITY;
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly environment: Environment,
    private readonly scheduler: Scheduler,
  ) {
    this.readClocks();
  }

  get running(): boolean {
    return this.work !== undefined;
  }

  start(work: TurnWork): void {
    this.work = work;
    this.begin();
  }

  stop(): void {
    this.work = undefined;
    this.cancelTimer?.();
  }

  /** Call it on every entry from outside: a command, or the end of an await. Returns the monotonic time. */
  begin(): number {
    this.requestTurn();
    return this.readClocks();
  }

  /** Lets other work run, between the slices of a long job. */
  async pause(): Promise<void> {
    await new Promise<void>((resolve) => this.environment.defer(resolve));
    this.begin();
  }

  readClocks(): number {
    this.wallMs = this.environment.wallMs();
    this.nowMs = this.scheduler.nowMs = this.environment.monotonicMs();
    return this.nowMs;
  }

  /** Times of 0 mean "none" on both clocks. */
  toWall(monotonicMs: number): number {
    return monotonicMs === 0 ? 0 : Math.max(1, Math.round(this.wallMs + monotonicMs - this.nowMs));
  }

  toMonotonic(wallMs: number): number {
    return wallMs === 0 ? 0 : this.nowMs + (wallMs - this.wallMs) || Number.MIN_VALUE;
  }

  timer(ring: (nowMs: number) => void): Timer {
    return new Timer(this.scheduler, ring);
  }

  turn(): void {
    const { work } = this;
    if (work === undefined) return;
    // First, so that the disk works while this thread delivers.
    work.commit();
    if (this.scheduler.run(this.readClocks(), STEPS_PER_TURN)) this.requestTurn();
    work.push();
    work.commit();
    if (this.scheduler.due.first !== undefined) this.requestTurn();
    this.sleepUntil(this.scheduler.deadlines.nextAtMs);
  }

  private requestTurn(): void {
    if (this.turnRequested || this.work === undefined) return;
    this.turnRequested = true;
    this.environment.defer(this.requestedTurn);
  }

  private readonly requestedTurn = (): void => {
    this.turnRequested = false;
    this.turn();
  };

  /** A timer that turns out to be early costs one empty turn, which is cheaper than moving it for every ack. */
  private sleepUntil(atMs: number): void {
    if (atMs >= this.timerAtMs) return;
    this.cancelTimer?.();
    this.timerAtMs = atMs;
    this.cancelTimer = this.environment.setTimer(Math.max(0, atMs - this.nowMs), () => {
      this.timerAtMs = Number.POSITIVE_INFINITY;
      // Not at once: after a stall, acks that have arrived should be read before their leases expire.
      this.requestTurn();
    });
  }
}
