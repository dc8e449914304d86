import type { Flow } from "../scheduler/flow.js";
import { hashOf } from "../scheduler/flow-table.js";
import type { KeyActivity } from "../wire/proto.generated.js";
import { Histogram } from "./histogram.js";
import type { Pacer, Timer } from "./pacer.js";

const WAIT_BOUNDS_MS = [1, 5, 25, 100, 500, 2500, 10_000, 60_000, 300_000, 1_800_000, 21_600_000];
/** "Recent" is the window in progress and the one before it. */
const WINDOW_MS = 5000;
const IDLE_WINDOWS_KEPT = 12;
const TRACKED_KEYS = 2048;
/** Room beyond that for keys that someone has asked about. */
const WATCHED_KEYS = 256;
const WAITS_KEPT = 200;
const FILTER_SIZE = 1 << 15;

class History {
  current = 0;
  previous = 0;
  idleWindows = 0;
  watched = false;
  /** The latest, in no order. */
  readonly waitsMs: number[] = [];
  oldestWait = 0;

  /** Until then, its count may lack deliveries from before it was tracked. */
  constructor(readonly completeAtMs: number) {}
}

/** A queue's recent deliveries by key. It outlives a key's messages by a minute, and its size is bounded. */
export class Activity {
  readonly waits = new Histogram(WAIT_BOUNDS_MS);
  private readonly keys = new Map<string, History>();
  /** While no more keys fit: 1 at the hash of each that is tracked, which spares the others a look in the map. */
  private filter: Uint8Array | undefined = undefined;
  private readonly timer: Timer;
  private current = 0;
  private previous = 0;
  private windowEndMs = 0;
  /** When the last delivery that no history took stops being recent. */
  private missedUntilMs = 0;

  constructor(private readonly pacer: Pacer) {
    this.timer = pacer.timer(() => {
      this.keys.clear();
      this.filter = undefined;
    });
  }

  get recentDeliveries(): number {
    this.catchUp();
    return this.current + this.previous;
  }

  record(flow: Flow, waitMs: number): void {
    this.catchUp();
    this.waits.observe(waitMs);
    this.current++;
    const history = this.leavesOut(flow)
      ? undefined
      : (this.keys.get(flow.key) ?? this.track(flow.key, TRACKED_KEYS));
    if (history === undefined) {
      this.missedUntilMs = this.windowEndMs + WINDOW_MS;
      return;
    }
    history.current++;
    history.waitsMs[history.oldestWait] = Math.round(waitMs);
    history.oldestWait = (history.oldestWait + 1) % WAITS_KEPT;
  }

  /** Makes sure that this key is tracked from now on, however many others there are. */
  watch(key: string): void {
    this.catchUp();
    const history = this.keys.get(key) ?? this.track(key, TRACKED_KEYS + WATCHED_KEYS);
    if (!history) return;
    history.watched = true;
    history.idleWindows = 0;
  }

  /** Undefined when the key may have had deliveries that were not tracked. */
  of(key: string): KeyActivity | undefined {
    this.catchUp();
    const history = this.keys.get(key);
    return this.pacer.nowMs < (history?.completeAtMs ?? this.missedUntilMs) ? undefined : this.figures(key);
  }

  private figures(key: string): KeyActivity {
    const history = this.keys.get(key);
    const deliveries = history ? history.current + history.previous : 0;
    const waits = history?.waitsMs.toSorted((a, b) => a - b) ?? [];
    const percentile = (fraction: number): number | undefined =>
      waits[Math.ceil(fraction * waits.length) - 1];
    return {
      key,
      deliveries,
      share: deliveries && deliveries / this.recentDeliveries,
      waitP50Ms: percentile(0.5),
      waitP99Ms: percentile(0.99),
    };
  }

  /** Among very many keys, the count of one that has only just been tracked is a lower bound. */
  busiest(count: number): KeyActivity[] {
    this.catchUp();
    return Array.from(this.keys, ([key, { current, previous }]) => ({ key, deliveries: current + previous }))
      .filter(({ deliveries }) => deliveries > 0)
      .sort((a, b) => b.deliveries - a.deliveries)
      .slice(0, count)
      .map(({ key }) => this.figures(key));
  }

  private leavesOut({ hash }: Flow): boolean {
    if (this.keys.size < TRACKED_KEYS) return false;
    if (this.filter === undefined) {
      this.filter = new Uint8Array(FILTER_SIZE);
      for (const key of this.keys.keys()) this.filter[hashOf(key) % FILTER_SIZE] = 1;
    }
    return this.filter[hash % FILTER_SIZE] === 0;
  }

  private track(key: string, limit: number): History | undefined {
    if (this.keys.size >= limit) return undefined;
    if (this.keys.size === 0) this.planClearing();
    const history = new History(this.missedUntilMs);
    this.keys.set(key, history);
    this.filter = undefined;
    return history;
  }

  /** Windows turn when they are looked at, so that a quiet broker need not wake for them. */
  private catchUp(): void {
    const { nowMs } = this.pacer;
    if (nowMs < this.windowEndMs) return;
    const passed = Math.floor((nowMs - this.windowEndMs) / WINDOW_MS) + 1;
    const crowded = this.keys.size >= TRACKED_KEYS;
    for (const [key, history] of this.keys) {
      history.idleWindows = (history.current === 0 ? history.idleWindows + 1 : 0) + passed - 1;
      history.previous = passed === 1 ? history.current : 0;
      history.current = 0;
      if (history.idleWindows >= (crowded && !history.watched ? 1 : IDLE_WINDOWS_KEPT)) this.keys.delete(key);
    }
    this.previous = passed === 1 ? this.current : 0;
    this.current = 0;
    this.windowEndMs += passed * WINDOW_MS;
    if (this.keys.size > 0) this.planClearing();
  }

  private planClearing(): void {
    this.timer.set(this.windowEndMs + IDLE_WINDOWS_KEPT * WINDOW_MS);
  }
}
