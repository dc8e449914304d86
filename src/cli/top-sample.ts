/** The figures behind `fila top`. */
import type {
  Admin,
  GetStatsResponse,
  PerFairnessKeyStats,
  QueueCounters,
  QueueInfo,
} from "../../clients/typescript/src/index.js";

const RATED = ["enqueued", "delivered", "acked", "nacked", "deadLettered"] as const;
const LARGEST_KEYS = 100;

export type Rates = Record<(typeof RATED)[number], number>;

/** A busy key whose backlog is too small to be among the largest has no backlog figures. */
export type KeyRow = Pick<PerFairnessKeyStats, "key"> & Partial<PerFairnessKeyStats>;

export interface Overview {
  queues: (QueueInfo & { perSecond: Rates | undefined })[];
}

export interface QueueSample
  extends Pick<
    GetStatsResponse,
    | "depth"
    | "pending"
    | "delayed"
    | "inFlight"
    | "activeConsumers"
    | "paused"
    | "oldestPendingMs"
    | "keyCount"
  > {
  queue: string;
  perSecond: Rates | undefined;
  /** The busiest first, then by backlog. */
  keys: KeyRow[];
  throttles: GetStatsResponse["perThrottleStats"];
}

export type Sample = Overview | QueueSample;

interface Reading {
  atMs: number;
  counters: QueueCounters;
}

/** Undefined at first, and when the counters have started again. */
export function ratesBetween(before: Reading | undefined, now: Reading): Rates | undefined {
  if (!before || RATED.some((name) => now.counters[name] < before.counters[name])) return undefined;
  const rate = (name: keyof Rates): number =>
    Math.round(((now.counters[name] - before.counters[name]) * 10_000) / (now.atMs - before.atMs)) / 10;
  return Object.fromEntries(RATED.map((name) => [name, rate(name)])) as Rates;
}

export function keyRows({ perKeyStats, busiestKeys, keyCount }: GetStatsResponse): KeyRow[] {
  const listed = new Set(perKeyStats.map(({ key }) => key));
  const idle = keyCount === perKeyStats.length ? { pendingCount: 0, delayed: 0, inFlight: 0 } : {};
  const others = busiestKeys
    .filter(({ key }) => !listed.has(key))
    .map((activity) => ({ key: activity.key, ...idle, activity }));
  // In whole percents, so that keys with equal shares do not swap places at each refresh.
  const share = ({ activity }: KeyRow): number => Math.round((activity?.share ?? 0) * 100);
  return [...perKeyStats, ...others].sort((a, b) => share(b) - share(a));
}

/** Turns each queue's counters into rates since it was last read. */
export class Sampler {
  private readings = new Map<string, Reading>();

  constructor(private readonly admin: Admin) {}

  take(queue: string | undefined): Promise<Sample> {
    return queue === undefined ? this.overview() : this.ofQueue(queue);
  }

  private async overview(): Promise<Overview> {
    const queues = await this.admin.listQueues();
    const rates = this.read(queues);
    return { queues: queues.map((queue, index) => ({ ...queue, perSecond: rates[index] })) };
  }

  private async ofQueue(queue: string): Promise<QueueSample> {
    const stats = await this.admin.getStats(queue, { limit: LARGEST_KEYS });
    const { depth, pending, delayed, inFlight, activeConsumers, paused, oldestPendingMs, keyCount } = stats;
    const [perSecond] = this.read([{ name: queue, counters: stats.counters }]);
    const totals = { depth, pending, delayed, inFlight, activeConsumers, paused, oldestPendingMs, keyCount };
    return { queue, ...totals, perSecond, keys: keyRows(stats), throttles: stats.perThrottleStats };
  }

  private read(queues: Pick<QueueInfo, "name" | "counters">[]): (Rates | undefined)[] {
    const atMs = performance.now();
    const before = this.readings;
    this.readings = new Map(queues.map(({ name, counters }) => [name, { atMs, counters }]));
    return queues.map(({ name, counters }) => ratesBetween(before.get(name), { atMs, counters }));
  }
}
