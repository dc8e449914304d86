/** Counts values against fixed upper bounds. A metrics library's own would cost a microsecond a message. */
export class Histogram {
  /** One for each bound, then one for everything above. Not cumulative. */
  readonly counts: number[];
  sumMs = 0;

  constructor(readonly boundsMs: readonly number[]) {
    this.counts = new Array(boundsMs.length + 1).fill(0);
  }

  observe(valueMs: number): void {
    const { boundsMs } = this;
    let bucket = 0;
    while (bucket < boundsMs.length && valueMs > boundsMs[bucket]) bucket++;
    this.counts[bucket]++;
    this.sumMs += valueMs;
  }
}
