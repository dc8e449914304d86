import { invalid } from "../wire/errors.js";
import { MAX_DURATION_MS } from "../wire/limits.js";
import { catalogEntry, type StoredCatalog } from "./catalog.js";
import { checkKey, checkRange } from "./checks.js";
import type { Core } from "./core.js";
import type { Timer } from "./pacer.js";

/** Pauses of throttle keys. They are stored, so that a restart does not call a provider that asked for quiet. */
export class ThrottlePauses {
  private readonly endings = new Map<string, Timer>();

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
    const untilMs = pacer.begin() + forMs;
    // The end of an earlier pause must not erase this one while it is being committed.
    this.endings.get(key)?.cancel();
    await journal.write([catalogEntry("pause", key, pacer.toWall(untilMs))], () => this.apply(key, untilMs));
  }

  /** A nack's pause starts before its commit, since the provider is refusing calls now. It never shortens another. */
  extend(key: string, forMs: number): void {
    const { journal, pacer, scheduler } = this.core;
    const untilMs = pacer.nowMs + forMs;
    if (untilMs <= Math.max(pacer.nowMs, scheduler.throttles.buckets.get(key)?.pausedUntilMs ?? 0)) return;
    journal.changes.catalog.push(catalogEntry("pause", key, pacer.toWall(untilMs)));
    this.apply(key, untilMs);
  }

  private apply(key: string, untilMs: number): void {
    const { journal, pacer, scheduler } = this.core;
    scheduler.throttles.pause(key, untilMs, pacer.nowMs);
    const ending =
      this.endings.get(key) ??
      pacer.timer(() => {
        this.endings.delete(key);
        journal.changes.catalog.push(catalogEntry("pause", key, undefined));
      });
    this.endings.set(key, ending);
    ending.set(untilMs);
  }
}
