const STALL_MS = 30_000;
const [SENT, DELIVERED, ACKED] = [0, 1, 2];

/** Follows each message by its serial number. It throws at a stranger, a second delivery or a second ack. */
export class Ledger {
  sent = 0;
  confirmed = 0;
  deliveries = 0;
  acks = 0;
  mostInFlight = 0;
  onDelivery: ((serial: number) => void) | undefined;
  private acksSent = 0;
  private states = new Uint8Array(1 << 16);
  private onSettled: (() => void) | undefined;

  constructor(private readonly payloadBytes: number) {}

  /** Returns the first of `count` new serial numbers. */
  issue(count: number): number {
    this.sent += count;
    if (this.sent > this.states.length) {
      const states = new Uint8Array(2 * this.sent);
      states.set(this.states);
      this.states = states;
    }
    return this.sent - count;
  }

  delivered(serial: number, payloadBytes: number): void {
    if (serial < 0 || serial >= this.sent || payloadBytes !== this.payloadBytes)
      throw new Error(`message ${serial} of ${payloadBytes} bytes was not expected`);
    if (this.states[serial] !== SENT) throw new Error(`message ${serial} was delivered twice`);
    this.states[serial] = DELIVERED;
    this.mostInFlight = Math.max(this.mostInFlight, ++this.deliveries - this.acksSent);
    this.onDelivery?.(serial);
  }

  acking(count: number): void {
    this.acksSent += count;
  }

  acked(serial: number): void {
    if (this.states[serial] !== DELIVERED) throw new Error(`message ${serial} was acked without a delivery`);
    this.states[serial] = ACKED;
    if (++this.acks === this.sent) this.onSettled?.();
  }

  /** Resolves when every message sent has had its ack confirmed. One caller at a time. */
  async settled(): Promise<void> {
    if (this.acks === this.sent) return;
    let acksBefore = this.acks;
    let watchdog: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve, reject) => {
      this.onSettled = resolve;
      watchdog = setInterval(() => {
        const { sent, deliveries, acks } = this;
        if (acks === acksBefore)
          reject(new Error(`stalled: ${sent} sent, ${deliveries} delivered, ${acks} acked`));
        acksBefore = acks;
      }, STALL_MS);
    }).finally(() => clearInterval(watchdog));
  }
}
