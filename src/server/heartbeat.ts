export interface HeartbeatPeer {
  /** The broker is not reading from it, so its silence means nothing. */
  readonly unheard: boolean;
  ping(): void;
  dead(): void;
}

/** Pings a silent peer, and gives it up if it stays silent. */
export class Heartbeat {
  private heardAtMs = performance.now();
  private pingedAtMs = Number.NEGATIVE_INFINITY;
  private timer: NodeJS.Timeout;

  constructor(
    private readonly peer: HeartbeatPeer,
    private readonly intervalMs: number,
    private readonly timeoutMs: number,
  ) {
    this.timer = setTimeout(this.check, intervalMs);
  }

  heard(): void {
    this.heardAtMs = performance.now();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private readonly check = (): void => {
    const nowMs = performance.now();
    const silentMs = nowMs - this.heardAtMs;
    const unanswered = this.pingedAtMs > this.heardAtMs && !this.peer.unheard;
    // A check that comes late, after a stall here, must not blame a peer whose answer waits to be read.
    if (unanswered && nowMs - this.pingedAtMs < 2 * this.timeoutMs) this.peer.dead();
    else if (!unanswered && silentMs < this.intervalMs)
      this.timer = setTimeout(this.check, this.intervalMs - silentMs);
    else {
      this.pingedAtMs = nowMs;
      this.timer = setTimeout(this.check, this.timeoutMs);
      this.peer.ping();
    }
  };
}
