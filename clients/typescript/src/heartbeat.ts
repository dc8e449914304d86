import type { BrokerInfo } from "../../../src/wire/commands.js";
import { Alarm, now } from "./alarm.js";

/** Asks a silent broker for a sign of life, at the pace of the broker's own settings. */
export class Heartbeat {
  private readonly intervalMs: number;
  private readonly timeoutMs: number;
  // The look comes after the poll for IO: if this process was the one stalled, the answer is waiting there.
  private readonly alarm = new Alarm(() => setImmediate(() => this.look()));
  private heardAt = now();
  private askedAt: number | undefined;
  private stopped = false;

  constructor(
    info: BrokerInfo,
    private readonly ask: () => void,
    private readonly giveUp: () => void,
  ) {
    this.intervalMs = info.heartbeatIntervalMs ?? 0;
    this.timeoutMs = info.heartbeatTimeoutMs || this.intervalMs;
    if (this.intervalMs > 0) this.look();
  }

  heard(): void {
    this.heardAt = now();
    if (this.askedAt !== undefined && !this.stopped) this.alarm.ringBy(this.heardAt + this.intervalMs);
    this.askedAt = undefined;
  }

  stop(): void {
    this.stopped = true;
    this.alarm.clear();
  }

  private look(): void {
    if (this.stopped) return;
    const time = now();
    if (this.askedAt === undefined && time >= this.heardAt + this.intervalMs) {
      this.askedAt = time;
      this.ask();
    }
    if (this.askedAt === undefined) this.alarm.ringBy(this.heardAt + this.intervalMs);
    else if (time < this.askedAt + this.timeoutMs) this.alarm.ringBy(this.askedAt + this.timeoutMs);
    else this.giveUp();
  }
}
