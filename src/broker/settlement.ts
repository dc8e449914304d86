import { HookError } from "../hooks/hook.js";
import { checkRange, clip, refusalOf } from "../wire/checks.js";
import type { SettleItem, SettleKind, SettleOptions, SettleResult } from "../wire/commands.js";
import { excerpt, invalid, Refusal } from "../wire/errors.js";
import { MAX_DURATION_MS, MAX_ERROR_BYTES } from "../wire/limits.js";
import { headerBytes } from "../wire/record.js";
import type { Bodies, Body } from "./bodies.js";
import type { Core } from "./core.js";
import type { Lease } from "./lease.js";
import type { Leases } from "./leases.js";
import type { Messages, Revision } from "./messages.js";
import { MAX_COUNT, MAX_LEASE_MS } from "./queue-settings.js";
import { retryDelayMs } from "./retry-policy.js";
import type { Session } from "./stream.js";
import type { ThrottlePauses } from "./throttle-pauses.js";

/** Bodies that one nack request reads at a time. */
const READ_BYTES = 4 * 1024 * 1024;

interface Claim {
  lease: Lease;
  item: SettleItem;
}

interface Verdict {
  deadLetter: boolean;
  /** Undefined leaves it to the queue's retry policy. */
  delayMs: number | undefined;
  pause: { throttleKey: string; forMs: number } | undefined;
}

/** What consumers say about their leases: ack, nack, extend and release. */
export class Settlement {
  constructor(
    private readonly core: Core,
    private readonly messages: Messages,
    private readonly leases: Leases,
    private readonly bodies: Bodies,
    private readonly pauses: ThrottlePauses,
  ) {}

  async settle(session: Session, kind: SettleKind, items: readonly SettleItem[]): Promise<SettleResult[]> {
    const nowMs = this.core.pacer.begin();
    const claims: Claim[] = [];
    const results = items.map((item): SettleResult => {
      const lease = this.leases.find(session, item);
      if (lease instanceof Refusal) return lease;
      const refusal = kind === "ack" ? undefined : refusalOf(() => this.check(lease, item.options));
      if (refusal) return refusal;
      if (kind === "release") this.leases.release(lease);
      else if (kind === "extend") {
        const leaseMs = item.options.leaseMs ?? lease.stream.queue.settings.visibilityTimeoutMs;
        this.core.scheduler.deadlines.set(lease.deadline, nowMs + leaseMs);
      } else {
        this.leases.beginSettling(lease);
        claims.push({ lease, item });
      }
      return undefined;
    });
    if (claims.length === 0) return results;
    const failure = await (kind === "ack" ? this.ack(claims.map(({ lease }) => lease)) : this.nack(claims));
    return failure ? results.map((result) => result ?? failure) : results;
  }

  /** The leases are settling. Resolves with the failure, if any. */
  ack(leases: readonly Lease[]): Promise<Refusal | undefined> {
    const { journal, pacer, scheduler } = this.core;
    const { nowMs } = pacer;
    for (const { slot } of leases) journal.changes.removed.push(scheduler.slots.sequence.get(slot));
    return this.commit(leases, (lease) => {
      lease.stream.queue.counters.acked++;
      this.leases.end(lease, nowMs);
      this.messages.remove(lease.slot);
    });
  }

  private async nack(claims: readonly Claim[]): Promise<Refusal | undefined> {
    const { nowMs } = this.core.pacer;
    const verdicts = new Map<Claim, Verdict>();
    const hooked = claims.filter(({ lease, item }) => asksHook(lease, item.options));
    while (hooked.length > 0) {
      let bytes = 0;
      const over = hooked.findIndex(({ lease }) => {
        bytes += this.messages.size.get(lease.slot);
        return bytes > READ_BYTES;
      });
      const slice = hooked.splice(0, over === -1 ? hooked.length : over + 1);
      const slots = slice.map(({ lease }) => lease.slot);
      const loading = this.bodies.load(slots, { borrow: true });
      const bodies = loading instanceof Promise ? await loading : loading;
      slice.forEach((claim, i) => {
        const verdict = this.askHook(claim, bodies[i]);
        if (verdict) verdicts.set(claim, verdict);
      });
    }

    const revisions = claims.map((claim) => {
      const revision = this.revise(claim, verdicts.get(claim));
      this.messages.stage(claim.lease.slot, revision);
      return revision;
    });
    const leases = claims.map(({ lease }) => lease);
    return this.commit(leases, (lease, i) => {
      const { queue } = lease.stream;
      queue.counters.nacked++;
      if (revisions[i].queue !== queue) queue.counters.deadLettered++;
      this.leases.endForRetry(lease, nowMs);
      this.messages.apply(lease.slot, revisions[i]);
    });
  }

  private commit(
    leases: readonly Lease[],
    apply: (lease: Lease, index: number) => void,
  ): Promise<Refusal | undefined> {
    return new Promise((resolve) => {
      this.core.journal.stage((failure) => {
        if (failure) for (const lease of leases) this.leases.abortSettling(lease);
        else leases.forEach(apply);
        resolve(failure);
      });
    });
  }

  private check(lease: Lease, { delayMs, deadLetter, pauseThrottle, pauseMs, leaseMs }: SettleOptions): void {
    checkRange("lease_ms", leaseMs, 1, MAX_LEASE_MS);
    checkRange("delay_ms", delayMs, 0, MAX_DURATION_MS);
    checkRange("pause_ms", pauseMs, 0, MAX_DURATION_MS);
    if ((pauseThrottle === undefined) !== (pauseMs === undefined)) {
      throw invalid("a throttle pause needs both a throttle key and a duration");
    }
    if (deadLetter && delayMs !== undefined)
      throw invalid("a nack cannot both dead-letter a message and delay its retry");
    if (deadLetter && !lease.stream.queue.deadLetters) {
      throw invalid("this message is a dead letter already; ack it to remove it");
    }
    // Otherwise any consumer could stop every queue's traffic.
    const { throttleKeys } = this.core.scheduler.slots.lane(lease.slot);
    if (pauseThrottle !== undefined && !throttleKeys.includes(pauseThrottle)) {
      throw invalid(
        `a nack can pause only a throttle key of its message, and ${excerpt(pauseThrottle)} is not one`,
      );
    }
  }

  /** Undefined when the hook fails, and the built-in policy decides. */
  private askHook({ lease, item }: Claim, body: Body | Refusal): Verdict | undefined {
    if (body instanceof Refusal) return undefined;
    const { queue } = lease.stream;
    const decision = queue.hooks.failure({
      queue: queue.name,
      id: item.id,
      headers: headerBytes(body.record),
      error: clip(item.error, MAX_ERROR_BYTES),
      attempts: this.messages.attempts.get(lease.slot) + 1,
    });
    if (decision instanceof HookError) queue.counters.hookErrors++;
    if (decision instanceof HookError || !decision) return undefined;
    // A dead letter has nowhere further to go, and retrying it at once would spin.
    const delayMs = decision.delayMs ?? (decision.action === "retry" ? 0 : undefined);
    return { deadLetter: decision.action === "dlq", delayMs, pause: decision.pause };
  }

  private revise({ lease, item }: Claim, hook: Verdict | undefined): Revision {
    const { pacer, environment, scheduler } = this.core;
    const { queue } = lease.stream;
    const { options } = item;
    const revision = this.messages.revisionOf(lease.slot);
    const failure = { error: clip(item.error, MAX_ERROR_BYTES), atMs: pacer.wallMs };
    const attempts = Math.min(revision.attempts + 1, MAX_COUNT);
    const pause =
      options.pauseThrottle === undefined
        ? hook?.pause
        : { throttleKey: options.pauseThrottle, forMs: options.pauseMs ?? 0 };
    if (pause) this.pauses.extend(pause.throttleKey, pause.forMs);

    // A hook replaces the default limit, but not one that the operator set.
    const maxAttempts = hook ? queue.stored.settings.maxAttempts : queue.settings.maxAttempts;
    const spent = !pause && maxAttempts !== undefined && attempts >= maxAttempts;
    const deadLetter = options.deadLetter || hook?.deadLetter || spent;
    if (deadLetter && queue.deadLetters)
      return this.messages.revisionFor(queue.deadLetters, attempts, failure);

    let delayMs = options.delayMs ?? hook?.delayMs;
    if (pause) {
      // The pause itself holds a message that needs the bucket. Any other would come straight back, for free.
      const held =
        queue.fair.policy.throttled &&
        scheduler.slots.lane(lease.slot).throttleKeys.includes(pause.throttleKey);
      delayMs = Math.max(delayMs ?? 0, held ? 0 : pause.forMs);
    } else revision.attempts = attempts;
    delayMs ??= retryDelayMs(queue.settings, attempts, environment.random);
    return { ...revision, failure, dueAtMs: delayMs && pacer.nowMs + delayMs };
  }
}

/** A nack that dead-letters or pauses has made the decision itself. */
function asksHook(lease: Lease, options: SettleOptions): boolean {
  return (
    lease.stream.queue.hooks.onFailure !== undefined &&
    !options.deadLetter &&
    options.pauseThrottle === undefined
  );
}
