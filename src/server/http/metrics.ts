/** Prometheus metrics. The broker keeps its own counts, and prom-client sees them only at a scrape. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Metric, Registry } from "prom-client";
import type { Broker } from "../../broker/broker.js";
import type { Histogram } from "../../broker/histogram.js";
import { refusalOf } from "../../wire/checks.js";
import type { QueueCounters, QueueInfo } from "../../wire/proto.generated.js";
import type { Caller } from "../caller.js";
import { SLICE_MS, startInSlices } from "../time-slice.js";
import { LoopLag } from "./loop-lag.js";
import { type Family, type Labels, LEADER, type Sample, typeOf } from "./metric-family.js";
import { topicFamilies } from "./topic-metrics.js";

interface QueueReading extends QueueInfo {
  oldestPendingMs: number;
  breakerOpen: boolean;
  waits: Histogram;
}

const GAUGES: [name: string, help: string, read: (queue: QueueReading) => number | boolean][] = [
  ["depth", "Messages not yet acked: pending, delayed and in flight.", (queue) => queue.depth],
  ["pending", "Messages waiting for a delivery.", (queue) => queue.pending],
  ["in_flight", "Messages that are leased.", (queue) => queue.inFlight],
  ["delayed", "Messages waiting for their time or for a retry.", (queue) => queue.delayed],
  ["consumers", "Open streams and waiting polls.", (queue) => queue.activeConsumers],
  ["active_keys", "Fairness keys that have messages.", (queue) => queue.activeFairnessKeys],
  ["oldest_pending_seconds", "Age of the oldest pending message.", (queue) => queue.oldestPendingMs / 1000],
  ["paused", "1 while the queue is paused.", (queue) => queue.paused],
  ["hook_breaker_open", "1 while the circuit breaker of either hook is open.", (queue) => queue.breakerOpen],
];

const COUNTERS: Record<keyof QueueCounters, [name: string, help: string]> = {
  enqueued: ["messages_enqueued", "Messages accepted from producers."],
  delivered: ["messages_delivered", "Deliveries, repeats included."],
  acked: ["messages_acked", "Messages acked."],
  nacked: ["messages_nacked", "Deliveries nacked."],
  lost: ["leases_lost", "Leases ended by expiry or a disconnect."],
  released: ["messages_released", "Deliveries handed back."],
  expired: ["messages_expired", "Messages whose TTL ran out."],
  deadLettered: ["messages_dead_lettered", "Messages moved to the dead letters."],
  redriven: ["messages_redriven", "Dead letters moved back to this queue."],
  dropped: ["messages_dropped", "Messages discarded by the overflow policy."],
  purged: ["messages_purged", "Messages removed by a purge or a delete."],
  refused: ["messages_refused", "Enqueues refused by a hook or a limit."],
  deduplicated: ["messages_deduplicated", "Enqueues whose dedupe key was known."],
  throttled: ["messages_throttled", "Deliveries that had to wait for a token."],
  hookErrors: ["hook_errors", "Hook calls that failed."],
};

function histogramSamples(
  name: string,
  { boundsMs, counts, sumMs }: Histogram,
  labels: Labels = {},
): Sample[] {
  let total = 0;
  const buckets = counts.map((count, i) => {
    total += count;
    const le = i < boundsMs.length ? boundsMs[i] / 1000 : "+Inf";
    return { metricName: `${name}_bucket`, labels: { ...labels, le }, value: total };
  });
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels, value: sumMs / 1000 },
    { metricName: `${name}_count`, labels, value: total },
  ];
}

function queueFamilies(queues: readonly QueueReading[]): Family[] {
  const each = (read: (queue: QueueReading) => number | boolean) => (): Sample[] =>
    queues.map((queue) => ({ labels: { queue: queue.name }, value: Number(read(queue)) }));
  const waits = "fila_queue_wait_seconds";
  return [
    ...GAUGES.map(
      ([name, help, read]): Family => ({
        name: `fila_queue_${name}`,
        type: "gauge",
        help,
        samples: each(read),
      }),
    ),
    ...Object.entries(COUNTERS).map(([counter, [name, help]]): Family => {
      const samples = each(({ counters }) => counters[counter as keyof QueueCounters]);
      return { name: `fila_${name}_total`, type: "counter", help, samples };
    }),
    {
      name: waits,
      type: "histogram",
      help: "From becoming pending to delivery.",
      samples: () => queues.flatMap((queue) => histogramSamples(waits, queue.waits, { queue: queue.name })),
    },
  ];
}

function brokerFamilies({ core: { journal } }: Broker, lags: Histogram, version: string): Family[] {
  const single = (name: string, help: string, value: number, labels?: Labels): Family => {
    return { name, type: typeOf(name), help, samples: () => [{ value, labels }] };
  };
  const histogram = (name: string, help: string, values: Histogram): Family => ({
    name,
    type: "histogram",
    help,
    samples: () => histogramSamples(name, values),
  });
  const { user, system } = process.cpuUsage();
  const { rss, heapUsed } = process.memoryUsage();
  return [
    histogram("fila_commit_seconds", "Time to write and sync one commit.", journal.commitTimes),
    histogram("fila_event_loop_lag_seconds", "How late a timer fired.", lags),
    single(LEADER.name, LEADER.help, 1),
    single("fila_storage_failing", "1 from a failed commit until one succeeds.", Number(journal.failing)),
    single("fila_build_info", "Always 1, with the broker's version.", 1, { version }),
    single("process_cpu_seconds_total", "User and system CPU time.", (user + system) / 1e6),
    single("process_resident_memory_bytes", "Resident memory.", rss),
    single(
      "process_start_time_seconds",
      "When the process started, in Unix time.",
      performance.timeOrigin / 1000,
    ),
    single("nodejs_heap_size_used_bytes", "JavaScript heap in use.", heapUsed),
  ];
}

/** None if the queue has been deleted since it was listed. */
function readQueue({ core, messages, queues }: Broker, info: QueueInfo): QueueReading[] {
  if (refusalOf(() => queues.get(info.name))) return [];
  const { fair, hooks, activity } = queues.get(info.name);
  const nowMs = core.pacer.readClocks();
  const breakerOpen = [hooks.onEnqueue, hooks.onFailure].some(
    (hook) => hook && hook.status(nowMs).breakerOpenForMs > 0,
  );
  const oldestPendingMs = messages.oldestPendingMs(fair.flows.values());
  return [{ ...info, oldestPendingMs, breakerOpen, waits: activity.waits }];
}

export class Metrics {
  private readonly lag = new LoopLag();

  constructor(private readonly version: string) {}

  /** Covers the queues and topics that the caller administers, and lets other clients in between if those are many. */
  async scrape(caller: Caller): Promise<string> {
    const { broker } = caller;
    const { queues } = await caller.admin("ListQueues", {});
    const readings = startInSlices(queues, async (slice) => slice.flatMap((info) => readQueue(broker, info)));
    const families = [
      ...queueFamilies(await readings.results),
      ...topicFamilies((await caller.admin("ListTopics", {})).topics),
      ...brokerFamilies(broker, this.lag.read(), this.version),
    ];
    const registry = new Registry();
    let text = "";
    let untilMs = performance.now() + SLICE_MS;
    for (const { samples, ...family } of families) {
      // prom-client's own classes cannot be given a count, but its registry takes anything that has a `get`.
      const collector = { name: family.name, get: async () => ({ ...family, values: samples() }) };
      registry.registerMetric(collector as unknown as Metric);
      text += `${await registry.getSingleMetricAsString(family.name)}\n`;
      if (performance.now() > untilMs) untilMs = await nextTurn().then(() => performance.now() + SLICE_MS);
    }
    return text;
  }
}
