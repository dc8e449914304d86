import type { QueueSettings } from "./queue-settings.js";

/** The wait before the next delivery of a message that has now failed `attempts` times. */
export function retryDelayMs(settings: QueueSettings, attempts: number, random: () => number): number {
  const { retryScheduleMs: schedule, retryJitter, retryCapMs } = settings;
  const jitter = retryJitter === 0 ? 1 : 1 + retryJitter * (2 * random() - 1);
  if (schedule.length > 0) return Math.round(schedule[Math.min(attempts, schedule.length) - 1] * jitter);
  const delayMs = Math.min(settings.retryBaseMs * growth(settings.retry, attempts), retryCapMs);
  return Math.round(Math.min(delayMs * jitter, retryCapMs));
}

function growth(retry: QueueSettings["retry"], attempts: number): number {
  if (retry === "fixed") return 1;
  if (retry === "linear") return attempts;
  if (retry === "exponential") return 2 ** (attempts - 1);
  return attempts === 1 ? 0 : 2 ** (attempts - 2);
}
