import { Histogram } from "../../broker/histogram.js";

const SAMPLE_EVERY_MS = 100;
const UNWATCHED_FOR_MS = 10 * 60_000;

/** How late a timer fires. It samples only while someone scrapes, so that an idle broker can sleep. */
export class LoopLag {
  private readonly lags = new Histogram([2.5, 5, 10, 25, 50, 100, 250, 1000, 5000]);
  private sampling = false;
  private readAtMs = 0;

  read(): Histogram {
    this.readAtMs = performance.now();
    if (!this.sampling) this.sample();
    return this.lags;
  }

  private sample(): void {
    const nowMs = performance.now();
    this.sampling = nowMs - this.readAtMs < UNWATCHED_FOR_MS;
    if (!this.sampling) return;
    setTimeout(() => {
      this.lags.observe(Math.max(0, performance.now() - nowMs - SAMPLE_EVERY_MS));
      this.sample();
    }, SAMPLE_EVERY_MS).unref();
  }
}
