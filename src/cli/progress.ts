const REDRAW_MS = 100;
const CLEAR_LINE = "\r\x1b[K";

/** One line on a terminal's stderr that rewrites itself. Short jobs and scripts never see it. */
export class Progress {
  private drawnAtMs = performance.now();
  private visible = false;

  show(text: string): void {
    if (!process.stderr.isTTY || performance.now() - this.drawnAtMs < REDRAW_MS) return;
    this.drawnAtMs = performance.now();
    this.visible = true;
    process.stderr.write(CLEAR_LINE + text);
  }

  clear(): void {
    if (this.visible) process.stderr.write(CLEAR_LINE);
    this.visible = false;
  }
}
