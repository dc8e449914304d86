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
  private verdict: NodeJS.Immediate | undefined;

  constructor(
    private readonly peer: HeartbeatPeer,
    private readonly intervalMs: number,
    private readonly timeoutMs: number,
  ) {
    this.timer = setTimeout(this.wake, intervalMs);
  }

  heard(): void {
    this.heardAtMs = performance.now();
  }

  stop(): void {
    clearTimeout(this.timer);
    clearImmediate(this.verdict);
  }

  /** Timers run before sockets are read, and a stall here must not be blamed on a peer whose answer is waiting. */
  private readonly wake = (): void => {
    this.verdict = setImmediate(this.check);
  };

  private readonly check = (): void => {
    const nowMs = performance.now();
    const silentMs = nowMs - this.heardAtMs;
    const unanswered = this.pingedAtMs > this.heardAtMs && !this.peer.unheard;
    // After a long stall, one turn may not have reached every socket, so the peer is asked again.
    if (unanswered && nowMs - this.pingedAtMs < 2 * this.timeoutMs) this.peer.dead();
    else if (!unanswered && silentMs < this.intervalMs)
      this.timer = setTimeout(this.wake, this.intervalMs - silentMs);
    else {
      this.pingedAtMs = nowMs;
      this.timer = setTimeout(this.wake, this.timeoutMs);
      this.peer.ping();
    }
  };
}
