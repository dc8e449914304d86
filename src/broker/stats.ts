import type { HookStatus } from "../hooks/hook.js";
import { UNLIMITED } from "../scheduler/bucket.js";
import { type Flow, NO_OVERRIDE } from "../scheduler/flow.js";
import { checkRange } from "../wire/checks.js";
import type {
  GetStatsResponse,
  HookStats,
  PerFairnessKeyStats,
  PerThrottleKeyStats,
  QueueInfo,
} from "../wire/proto.generated.js";
import type { Core } from "./core.js";
import type { Messages } from "./messages.js";
import type { Queue } from "./queue.js";

const DEFAULT_PAGE = 1000;
const BUSIEST_KEYS = 20;
const KEYS_PER_SLICE = 8192;
const LONGEST_PAGE = 10_000;

export function queueInfo(queue: Queue): Omit<QueueInfo, "shard"> {
  const { fair } = queue;
  return {
    name: queue.name,
    depth: fair.depth,
    inFlight: fair.inFlight,
    pending: fair.pending,
    delayed: queue.delayed,
    activeConsumers: queue.streams.size,
    activeFairnessKeys: fair.flows.size,
    paused: queue.stored.paused,
    counters: { ...queue.counters },
    leaderNodeId: 0,
  };
}

/** The keys of a large queue are looked at in slices, so its figures are not all of one instant. */
export async function queueStats(
  core: Core,
  messages: Messages,
  queue: Queue,
  offset: number,
  limit: number,
): Promise<GetStatsResponse> {
  checkRange("limit", limit, 0, LONGEST_PAGE);
  const end = offset + (limit || DEFAULT_PAGE);
  const { flows, overrides } = queue.fair;
  const active = flows.values().map(({ key }) => key);
  const idle = [...overrides.keys()].filter((key) => !flows.get(key));
  const keys: string[] = [];
  const depths: number[] = [];
  const needs = new Map<string, number>();
  let oldestPendingMs = 0;
  core.pacer.readClocks();
  for (let at = 0; at < active.length; at += KEYS_PER_SLICE) {
    if (at > 0) await core.pacer.pause();
    const slice = active.slice(at, at + KEYS_PER_SLICE).flatMap((key) => flows.get(key) ?? []);
    for (const flow of slice) {
      keys.push(flow.key);
      depths.push(flow.depth);
      if (queue.fair.policy.throttled) countNeeds(core, flow, needs);
    }
    oldestPendingMs = Math.max(oldestPendingMs, messages.oldestPendingMs(slice));
  }
  for (const key of idle) keys.push(key);
  if (queue.fair.policy.throttled)
    for (const key of core.scheduler.throttles.exact.keys()) if (!needs.has(key)) needs.set(key, 0);

  const { nowMs } = core.pacer;
  const { name: _name, ...totals } = queueInfo(queue);
  return {
    ...totals,
    quantum: queue.settings.quantum,
    replicationCount: 0,
    config: queue.settings,
    onEnqueue: hookStats(queue.hooks.onEnqueue?.status(nowMs)),
    onFailure: hookStats(queue.hooks.onFailure?.status(nowMs)),
    oldestPendingMs,
    recentDeliveries: queue.activity.recentDeliveries,
    busiestKeys: queue.activity.busiest(BUSIEST_KEYS),
    keyCount: keys.length,
    perKeyStats: largest(keys, depths, offset, end).map((key) => keyStats(queue, key)),
    throttleCount: needs.size,
    perThrottleStats: largest([...needs.keys()], [...needs.values()], offset, end).map((key) =>
      throttleStats(core, key, needs.get(key) ?? 0, nowMs),
    ),
  };
}

export function keyStats(queue: Queue, key: string): PerFairnessKeyStats {
  const flow = queue.fair.flows.get(key);
  const override = queue.fair.overrides.get(key) ?? NO_OVERRIDE;
  return {
    key,
    pendingCount: flow?.pending ?? 0,
    inFlight: flow?.inFlight ?? 0,
    delayed: flow?.delayed ?? 0,
    currentDeficit: Math.trunc(flow?.deficit ?? 0),
    weight: flow?.weight ?? (override.weight || 1),
    paused: override.paused,
    maxInFlight: queue.settings.ordered ? 1 : override.maxInFlight || queue.settings.maxInFlightPerKey,
    maxDepth: queue.maxDepthOf(key),
    activity: queue.activity.of(key),
  };
}

function hookStats(status: HookStatus | undefined): HookStats | undefined {
  return status && { ...status, breakerOpenForMs: Math.ceil(status.breakerOpenForMs) };
}

/** Adds how many of the key's messages need each limited throttle key. */
function countNeeds({ scheduler: { throttles }, pacer }: Core, flow: Flow, needs: Map<string, number>): void {
  for (const { throttleKeys, depth } of flow.lanes) {
    for (const key of throttleKeys) {
      if (throttles.limitOf(key) || throttles.buckets.get(key)?.stopped(pacer.nowMs))
        needs.set(key, (needs.get(key) ?? 0) + depth);
    }
  }
}

function throttleStats(
  { scheduler: { throttles } }: Core,
  key: string,
  messageCount: number,
  nowMs: number,
): PerThrottleKeyStats {
  const bucket = throttles.buckets.get(key);
  const limit = throttles.limitOf(key) ?? UNLIMITED;
  const { ratePerSecond, burst } = limit === UNLIMITED ? { ratePerSecond: 0, burst: 0 } : limit;
  return {
    key,
    ratePerSecond,
    burst,
    tokens: Math.max(0, bucket?.level(nowMs) ?? (ratePerSecond > 0 ? burst : 0)),
    messageCount,
    pausedForMs: Math.max(0, Math.ceil((bucket?.pausedUntilMs ?? 0) - nowMs)),
    unlimited: limit === UNLIMITED,
  };
}

/** Items `start` to `end` by falling size, sorting no more objects than that. A missing size is 0. */
function largest<T>(items: readonly T[], sizes: readonly number[], start: number, end: number): T[] {
  const all = new Int32Array(items.length);
  all.set(sizes);
  const smallest = all.length > end ? all.toSorted()[all.length - end] : 0;
  const above: number[] = [];
  const level: number[] = [];
  all.forEach((size, index) => {
    if (size > smallest) above.push(index);
    else if (size === smallest && level.length < end) level.push(index);
  });
  return [...above.sort((a, b) => all[b] - all[a]), ...level].slice(start, end).map((index) => items[index]);
}
