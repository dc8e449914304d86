import type { Key } from "node:readline";
import type { Admin } from "../../clients/typescript/src/index.js";
import { messageOf } from "./errors.js";
import { type Line, Screen } from "./screen.js";
import { pause, unlessAborted } from "./signals.js";
import { type Sample, Sampler } from "./top-sample.js";
import { choicesOf, layOut } from "./top-view.js";

const OVERVIEW_HINT = "↑↓ choose a queue   Enter open   q quit";
const QUEUE_HINT = "↑↓ choose a key   ← all queues   q quit";
const PAGE = 10;
const STEPS: Record<string, number> = {
  up: -1,
  k: -1,
  down: 1,
  j: 1,
  pageup: -PAGE,
  pagedown: PAGE,
  home: Number.NEGATIVE_INFINITY,
  end: Number.POSITIVE_INFINITY,
};

/** `fila top` on a terminal. */
export class TopSession {
  private readonly screen = new Screen(
    (key) => this.press(key),
    () => this.draw(),
  );
  private readonly quit = new AbortController();
  private readonly sampler: Sampler;
  /** Aborts when the view changes, which makes the refresh under way useless. */
  private view = new AbortController();
  private sample: Sample | undefined;
  /** By name, since rows change places. */
  private chosen: string | undefined;
  private reasons: string[] = [];
  private explaining = false;
  private trouble: string | undefined;

  constructor(
    private readonly admin: Admin,
    private queue: string | undefined,
  ) {
    this.sampler = new Sampler(admin);
  }

  async run(intervalMs: number, interrupted: AbortSignal): Promise<void> {
    interrupted.addEventListener("abort", () => this.stop());
    // A missing queue or permission is an ordinary error, on the ordinary screen.
    this.sample = await unlessAborted(interrupted, this.sampler.take(this.queue));
    this.screen.open();
    try {
      while (!this.quit.signal.aborted) {
        this.view = new AbortController();
        const { signal } = this.view;
        this.draw();
        this.explain();
        if (this.sample || this.trouble) await pause(intervalMs, signal);
        if (!signal.aborted) await unlessAborted(signal, this.refresh(signal));
      }
    } finally {
      this.screen.close();
    }
  }

  private stop(): void {
    this.quit.abort();
    this.view.abort();
  }

  private async refresh(stale: AbortSignal): Promise<void> {
    try {
      const sample = await this.sampler.take(this.queue);
      if (stale.aborted) return;
      this.sample = sample;
      this.trouble = undefined;
    } catch (error) {
      if (!stale.aborted) this.trouble = messageOf(error);
    }
  }

  /** One question at a time, however fast the selection moves. */
  private async explain(): Promise<void> {
    const { queue, chosen } = this;
    if (this.explaining || queue === undefined || chosen === undefined) return;
    this.explaining = true;
    const reasons = await this.admin.explainKey(queue, chosen).then(
      (explanation) => explanation.reasons.map(({ text }) => text),
      (error) => [messageOf(error)],
    );
    this.explaining = false;
    if (queue !== this.queue || chosen !== this.chosen) return this.explain();
    this.reasons = [`${chosen}:`, ...reasons];
    this.draw();
  }

  private press({ name = "", ctrl }: Key): void {
    const { queue, chosen } = this;
    if (name === "q" || (ctrl && (name === "c" || name === "d"))) this.stop();
    else if (Object.hasOwn(STEPS, name)) this.move(STEPS[name]);
    else if (queue !== undefined && ["left", "h", "escape", "backspace"].includes(name))
      this.show(undefined, queue);
    else if (queue === undefined && this.sample && ["right", "l", "return", "enter"].includes(name))
      this.show(chosen, undefined);
  }

  private show(queue: string | undefined, chosen: string | undefined): void {
    this.queue = queue;
    this.chosen = chosen;
    this.sample = undefined;
    this.trouble = undefined;
    this.reasons = [];
    this.view.abort();
  }

  private move(step: number): void {
    if (!this.sample) return;
    const choices = choicesOf(this.sample);
    const chosen =
      choices[Math.max(0, Math.min(choices.length - 1, choices.indexOf(this.chosen ?? "") + step))];
    if (chosen === this.chosen) return;
    this.chosen = chosen;
    this.reasons = [];
    this.draw();
    this.explain();
  }

  private draw(): void {
    if (this.quit.signal.aborted) return;
    const { rows, columns } = this.screen.size;
    let lines: Line[] = [];
    if (this.sample) {
      const choices = choicesOf(this.sample);
      const selected = Math.max(0, choices.indexOf(this.chosen ?? ""));
      this.chosen = choices[selected];
      const reasons = choices.length > 0 ? this.reasons : undefined;
      lines = layOut(this.sample, { rows: rows - 2, columns, selected, reasons });
    }
    if (this.trouble) lines[rows - 2] = { text: `Not updating: ${this.trouble}`, style: "selected" };
    lines[rows - 1] = { text: this.queue === undefined ? OVERVIEW_HINT : QUEUE_HINT, style: "hint" };
    this.screen.draw(lines);
  }
}
