import type { QueueCounters, QueueInfo } from "../../wire/proto.generated.js";
import { api, DEAD_LETTER_SUFFIX } from "./api.js";
import { extend, type Point } from "./history.js";

const RATE_NAMES = ["enqueued", "delivered", "acked", "nacked"] as const;
/** Rates are taken over a few polls, so that batches do not make them jump. */
export const RATE_SPAN_MS = 4000;

/** Messages a second. */
export type Rates = Record<(typeof RATE_NAMES)[number], number>;

interface Sample {
  atMs: number;
  counters: QueueCounters;
}

export interface QueueTraffic {
  info: QueueInfo;
  deadLetters: number;
  rates: Point<Rates>[];
  samples: Sample[];
}

export interface Traffic {
  /** By name, dead-letter queues included. */
  queues: Map<string, QueueTraffic>;
  /** Of all queues but those of dead letters. */
  rates: Point<Rates>[];
}

function ratesBy(rate: (name: keyof Rates) => number): Rates {
  return Object.fromEntries(RATE_NAMES.map((name) => [name, rate(name)])) as Rates;
}

function advance(
  before: QueueTraffic | undefined,
  info: QueueInfo,
  atMs: number,
): Omit<QueueTraffic, "deadLetters"> {
  const { counters } = info;
  const last = before?.samples.at(-1);
  // Counters start again with the broker, or with a queue made anew.
  const continues =
    last && last.atMs < atMs && RATE_NAMES.every((name) => counters[name] >= last.counters[name]);
  const earlier = continues ? (before?.samples ?? []) : [];
  const samples = earlier.filter((sample) => sample === last || sample.atMs >= atMs - RATE_SPAN_MS);
  const [first] = samples;
  const rates =
    first && ratesBy((name) => (1000 * (counters[name] - first.counters[name])) / (atMs - first.atMs));
  return { info, samples: [...samples, { atMs, counters }], rates: extend(before?.rates ?? [], atMs, rates) };
}

export function isDeadLetterQueue(name: string): boolean {
  return name.endsWith(DEAD_LETTER_SUFFIX);
}

export function ordinaryQueues({ queues }: Pick<Traffic, "queues">): QueueTraffic[] {
  return [...queues.values()].filter(({ info }) => !isDeadLetterQueue(info.name));
}

/** Each call lists the queues, and adds to the rates that earlier calls found. */
export function trafficReader(): () => Promise<Traffic> {
  let traffic: Traffic = { queues: new Map(), rates: [] };
  return async () => {
    const askedAtMs = Date.now();
    const listed = (await api.listQueues()).queues;
    // The counters were read somewhere between the question and the answer.
    const atMs = (askedAtMs + Date.now()) / 2;
    const depths = new Map(listed.map(({ name, depth }) => [name, depth]));
    const queues = new Map<string, QueueTraffic>();
    for (const info of listed) {
      const deadLetters = depths.get(info.name + DEAD_LETTER_SUFFIX) ?? 0;
      queues.set(info.name, { ...advance(traffic.queues.get(info.name), info, atMs), deadLetters });
    }
    const known = ordinaryQueues({ queues }).flatMap(({ rates }) => rates.at(-1)?.value ?? []);
    const total = ratesBy((name) => known.reduce((sum, rates) => sum + rates[name], 0));
    traffic = { queues, rates: extend(traffic.rates, atMs, known.length > 0 ? total : undefined) };
    return traffic;
  };
}
