import { checkKey, checkRange } from "../wire/checks.js";
import { invalid } from "../wire/errors.js";
import { MAX_DURATION_MS } from "../wire/limits.js";
import { catalogEntry, type StoredCatalog } from "./catalog.js";
import type { Core } from "./core.js";
import { RETRY_AFTER_MS } from "./journal.js";
import type { Timer } from "./pacer.js";

/** Pauses of throttle keys. They are stored, so that a restart does not call a provider that asked for quiet. */
export class ThrottlePauses {
  private readonly endings = new Map<string, Timer>();
  /** Operators' pauses that are being committed. */
  private readonly unconfirmed = new Set<{ key: string; untilMs: number }>();

  constructor(
    private readonly core: Core,
    catalog: StoredCatalog,
  ) {
    for (const [key, untilMs] of catalog.all("pause")) this.apply(key, core.pacer.toMonotonic(untilMs));
  }

  /** An operator's pause replaces any other, and 0 ends one. */
  async set(key: string, forMs: number): Promise<void> {
    const { journal, pacer } = this.core;
    checkKey("throttle key", key);
    checkRange("duration_ms", forMs, 0, MAX_DURATION_MS);
    if (key.endsWith("*")) {
      throw invalid(`only a single throttle key can be paused; to hold a family, set throttle.${key} to 0`);
    }
    const pause = { key, untilMs: pacer.begin() + forMs };
    this.unconfirmed.add(pause);
    journal.stage(() => this.unconfirmed.delete(pause));
    await journal.write([catalogEntry("pause", key, pacer.toWall(pause.untilMs))], () =>
      this.apply(key, pause.untilMs),
    );
  }

  /** A nack's pause starts before its commit, since the provider is refusing calls now. It never shortens another. */
  extend(key: string, forMs: number): void {
    const { journal, pacer, scheduler } = this.core;
    const untilMs = pacer.nowMs + forMs;
    const inForceMs = Math.max(pacer.nowMs, scheduler.throttles.buckets.get(key)?.pausedUntilMs ?? 0);
    // This pause comes after those, so it has to outlast their taking effect.
    const earlier = this.unconfirmedFor(key);
    for (const pause of earlier) pause.untilMs = Math.max(pause.untilMs, untilMs);
    if (untilMs > inForceMs) this.apply(key, untilMs);
    else if (earlier.length === 0) return;
    journal.changes.catalog.push(
      catalogEntry("pause", key, pacer.toWall(earlier.at(-1)?.untilMs ?? untilMs)),
    );
  }

  private unconfirmedFor(key: string): { untilMs: number }[] {
    return [...this.unconfirmed].filter((pause) => pause.key === key);
  }

  private apply(key: string, untilMs: number): void {
    const { journal, pacer, scheduler } = this.core;
    scheduler.throttles.pause(key, untilMs, pacer.nowMs);
    const ending: Timer =
      this.endings.get(key) ??
      pacer.timer((nowMs) => {
        // The end of this pause must not erase one that is being committed.
        if (this.unconfirmedFor(key).length > 0) return ending.set(nowMs + RETRY_AFTER_MS);
        this.endings.delete(key);
        journal.changes.catalog.push(catalogEntry("pause", key, undefined));
      });
    this.endings.set(key, ending);
    ending.set(untilMs);
  }
}
