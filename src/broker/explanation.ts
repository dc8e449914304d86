import type { Bucket } from "../scheduler/bucket.js";
import type { Flow } from "../scheduler/flow.js";
import { State } from "../scheduler/slots.js";
import { checkKey } from "../wire/checks.js";
import type { ExplainKeyResponse, WaitReason } from "../wire/proto.generated.js";
import type { Backlog } from "./backlog.js";
import type { Core } from "./core.js";
import type { Messages } from "./messages.js";
import type { Queue } from "./queue.js";
import { keyStats } from "./stats.js";

const BUCKETS_SHOWN = 5;
const UNITS: [name: string, ms: number][] = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000],
];

function duration(ms: number): string {
  const unit = UNITS.find(([, unitMs]) => ms >= unitMs);
  return unit ? `${Number((ms / unit[1]).toFixed(1))} ${unit[0]}` : `${Math.ceil(ms)} ms`;
}

function count(number: number, noun: string): string {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

function reason(code: string, text: string, waitMs?: number, throttleKey = ""): WaitReason {
  return { code, text, throttleKey, waitMs: waitMs === undefined ? undefined : Math.ceil(waitMs) };
}

/** Answers "why is this tenant waiting?": every obstacle that applies, the most decisive first. */
export class Explanation {
  constructor(
    private readonly core: Core,
    private readonly messages: Messages,
    private readonly backlog: Backlog,
  ) {}

  async explain(queue: Queue, key: string): Promise<ExplainKeyResponse> {
    checkKey("fairness key", key);
    const { slots } = this.core.scheduler;
    const matches = (slot: number): boolean => slots.state(slot) === State.Delayed;
    const [oldestDelayed] = queue.fair.flows.get(key)?.delayed
      ? await this.backlog.select({ queue, key, matches }, -1, Number.POSITIVE_INFINITY, 1)
      : [];
    this.core.pacer.begin();
    queue.activity.watch(key);
    const flow = queue.fair.flows.get(key);
    const delayed = slots.find(oldestDelayed ?? -1);
    return {
      stats: keyStats(queue, key),
      oldestPendingMs: flow ? this.messages.oldestPendingMs([flow]) : 0,
      reasons: flow
        ? this.reasons(queue, flow, matches(delayed) ? delayed : 0)
        : [reason("empty", "It has no messages in this queue.")],
    };
  }

  private reasons(queue: Queue, flow: Flow, delayed: number): WaitReason[] {
    if (flow.pending + flow.delayed === 0) {
      return [reason("in-flight", `Nothing waits: it has ${count(flow.depth, "message")} with consumers.`)];
    }
    const reasons: WaitReason[] = [];
    if (queue.stored.paused) reasons.push(reason("queue-paused", "The queue is paused."));
    if (flow.override.paused) reasons.push(reason("key-paused", "This key is paused."));
    if (queue.streams.size === 0) reasons.push(reason("no-consumer", "The queue has no consumer."));
    if (flow.ordered && flow.inFlight > 0) {
      reasons.push(
        reason("ordered", "The queue is ordered, and this key's first message is still with a consumer."),
      );
    } else if (flow.maxInFlight > 0 && flow.inFlight >= flow.maxInFlight) {
      reasons.push(
        reason("in-flight-cap", `It is at its cap of ${count(flow.maxInFlight, "message")} in flight.`),
      );
    }
    const { buckets, unhindered } = this.bucketsOf(queue, flow);
    reasons.push(...buckets.map((bucket) => this.throttled(queue, bucket)));
    const behind = flow.ordered && flow.front === delayed;
    if (unhindered && reasons.length === buckets.length) reasons.push(takingTurns(queue, flow));
    if (delayed !== 0 && (behind || !flow.ordered)) reasons.push(this.delayed(flow, delayed));
    if (reasons.length > 0) return reasons;
    return [
      reason(
        "lost-before",
        "Its messages were lost twice or more, and each consumer takes one such message at a time.",
      ),
    ];
  }

  /** `unhindered`: some lane could go if a consumer had room. */
  private bucketsOf(queue: Queue, flow: Flow): { buckets: Bucket[]; unhindered: boolean } {
    const { pacer, scheduler } = this.core;
    const short = new Set<Bucket>();
    let unhindered = false;
    for (const lane of flow.lanes) {
      if (lane.line.first === 0) continue;
      const route = queue.fair.policy.throttled
        ? scheduler.throttles.routeFor(lane.throttleKeys, pacer.nowMs)
        : [];
      for (const bucket of route) scheduler.throttles.watch(bucket, pacer.nowMs);
      // A busy bucket often holds a token for an instant, but it goes to whoever is first in line.
      const lacking = route.filter(
        (bucket) =>
          bucket.level(pacer.nowMs) < 1 ||
          lane.gate?.bucket === bucket ||
          (bucket.gates.get(queue.fair)?.waitingKeys ?? 0) > 0,
      );
      for (const bucket of lacking) short.add(bucket);
      unhindered ||= lacking.length === 0;
    }
    return { buckets: [...short].slice(0, BUCKETS_SHOWN), unhindered };
  }

  private throttled(queue: Queue, bucket: Bucket): WaitReason {
    const { nowMs } = this.core.pacer;
    const { key, limit, pausedUntilMs } = bucket;
    const subject = `It waits for the throttle ${key}`;
    if (limit.ratePerSecond === 0) return reason("throttled", `${subject}, whose rate is 0.`, undefined, key);
    const waitMs = bucket.timeOf(1, nowMs) - nowMs;
    if (nowMs < pausedUntilMs) {
      return reason(
        "throttle-paused",
        `${subject}, which is paused for another ${duration(pausedUntilMs - nowMs)}.`,
        waitMs,
        key,
      );
    }
    let keys = 0;
    for (const gate of bucket.gates.values()) keys += gate.waitingKeys;
    const rivals = keys > 1 ? `, and ${count(keys, "key")} share it by weight` : "";
    // Tokens that lie unused mean that a higher rate would not help.
    const next =
      waitMs > 0
        ? `The next token comes in ${duration(waitMs)}${rivals}.`
        : `A token is there for the first in line${rivals}.${busyNote(queue)}`;
    return reason("throttled", `${subject} (${limit.ratePerSecond} a second). ${next}`, waitMs, key);
  }

  private delayed(flow: Flow, slot: number): WaitReason {
    const waitMs = Math.max(0, this.messages.delays.atMs.get(slot) - this.core.pacer.nowMs);
    const retry = this.messages.attempts.get(slot) > 0;
    const what = `${retry ? "is retried" : "is due"} in ${duration(waitMs)}`;
    const text = flow.ordered
      ? `The queue is ordered, and this key is behind a message that ${what}.`
      : `It has ${count(flow.delayed, "delayed message")}; the oldest ${what}.`;
    return reason(retry ? "retry" : "delayed", text, waitMs);
  }
}

function busyNote({ ready, streams }: Queue): string {
  return ready.first || streams.size === 0 ? "" : " Every consumer is busy.";
}

function takingTurns(queue: Queue, flow: Flow): WaitReason {
  const { fair } = queue;
  let keys = 0;
  let weights = 0;
  for (const other of fair.flows.values()) {
    if (other !== flow && (other.ready.top === undefined || other.blocked)) continue;
    keys++;
    weights += other.weight;
  }
  const busy = busyNote(queue);
  if (keys === 1) return reason("turn", `It is next: no other key is ready.${busy}`);
  const share = Number(((100 * flow.weight) / weights).toPrecision(2));
  const outranked = fair.policy.strictPriority ? ", after any higher priority" : "";
  return reason(
    "turn",
    `It is taking turns with ${count(keys - 1, "other key")}; its weight earns it ${share}%${outranked}.${busy}`,
  );
}
