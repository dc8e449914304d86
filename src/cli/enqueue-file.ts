/** The `--file` of enqueue and publish: one batch at a time, so that order holds and a failure can say exactly what got in. */
import { stat } from "node:fs/promises";
import { type Line, LineDecoder, TextError } from "../text/decoder.js";
import { plural } from "../text/plural.js";
import { MAX_FRAME_BYTES } from "../wire/limits.js";
import { Interrupted, messageOf } from "./errors.js";
import { inputName, readChunks } from "./files.js";
import { checkFixedLimits, type MessageContent, parseMessageLine } from "./message-line.js";
import { Progress } from "./progress.js";
import { interruption, unlessAborted } from "./signals.js";

type Outcome = { ok: true; duplicate?: boolean; dropped?: boolean } | { ok: false; error: { code: string } };

/** A queue or a topic. */
export interface Destination {
  noun: "message" | "record";
  verb: "Enqueued" | "Published";
  /** Throws for a line that it cannot take, before later lines are on their way. */
  check?(content: MessageContent): void;
  send(batch: MessageContent[]): Promise<Outcome[]>;
}

export interface FileJob {
  path: string;
  /** Each line is a payload. */
  raw: boolean;
  /** What the flags say, for lines that do not. */
  defaults: Omit<MessageContent, "payload">;
}

export interface Tally {
  enqueued: number;
  duplicates: number;
  dropped: number;
}

/** Bounds how far past a refused line others can get in. */
const BATCH_MESSAGES = 500;
/** Room for the largest payload as base64 in UTF-16. */
const MAX_LINE_BYTES = 4 * MAX_FRAME_BYTES;

/** "line 3", or "lines 3-5, 9". */
function lineRanges(numbers: number[]): string {
  const ranges: [first: number, last: number][] = [];
  for (const number of numbers) {
    const range = ranges.at(-1);
    if (range?.[1] === number - 1) range[1] = number;
    else ranges.push([number, number]);
  }
  const list = ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(", ");
  return `${numbers.length === 1 ? "line" : "lines"} ${list}`;
}

export class FileEnqueuer {
  private readonly tally: Tally = { enqueued: 0, duplicates: 0, dropped: 0 };
  private readonly interrupted = interruption();
  private batch: MessageContent[] = [];
  private lineNumbers: number[] = [];
  private lastLineSent = 0;

  constructor(
    private readonly destination: Destination,
    private readonly job: FileJob,
  ) {}

  async run(): Promise<Tally> {
    const { path } = this.job;
    const totalBytes = path === "-" ? 0 : ((await stat(path).catch(() => undefined))?.size ?? 0);
    const chunks = readChunks(path);
    const decoder = new LineDecoder(MAX_LINE_BYTES);
    const progress = new Progress();
    try {
      for (let readBytes = 0; ; ) {
        const chunk = await this.read(chunks);
        await this.enqueueLines(chunk ? decoder.push(chunk) : decoder.end());
        if (!chunk) return this.tally;
        readBytes += chunk.length;
        const share = totalBytes > 0 ? ` (${Math.floor((100 * readBytes) / totalBytes)}%)` : "";
        const { verb, noun } = this.destination;
        progress.show(`${verb} ${plural(this.tally.enqueued, noun)}${share}`);
      }
    } finally {
      progress.clear();
      // Not awaited: after an interruption, a read may be waiting for input that never comes.
      chunks.return(undefined).catch(() => {});
    }
  }

  private async read(chunks: AsyncGenerator<Buffer>): Promise<Buffer | undefined> {
    const step = await unlessAborted(this.interrupted, chunks.next()).catch((error) => {
      throw this.lastLineSent === 0 ? error : new Error(`${messageOf(error)}; ${this.soFar()}`);
    });
    if (!step) throw new Interrupted(this.interrupted.reason, this.soFar());
    return step.done ? undefined : step.value;
  }

  /** Sends at the end of each chunk, so that a slow producer's lines do not wait for a batch to fill. */
  private async enqueueLines(lines: Iterable<Line>): Promise<void> {
    try {
      for (const line of lines) {
        if (line.text.trim() === "") continue;
        this.batch.push(this.messageFrom(line));
        this.lineNumbers.push(line.number);
        if (this.batch.length === BATCH_MESSAGES) await this.send();
      }
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      await this.send();
      throw this.failure(error.line, error.reason, "before it");
    }
    await this.send();
  }

  private messageFrom({ number, text }: Line): MessageContent {
    try {
      const message = this.job.raw ? { ...this.job.defaults, payload: text } : this.parse(text);
      checkFixedLimits(message);
      return message;
    } catch (error) {
      throw new TextError(number, messageOf(error));
    }
  }

  private parse(text: string): MessageContent {
    const { defaults } = this.job;
    const { headers, payload, options } = parseMessageLine(text);
    this.destination.check?.({ headers, payload, options });
    const timing = (options.delayMs ?? options.deliverAt) === undefined ? defaults.options : options;
    return {
      headers: { ...defaults.headers, ...headers },
      payload,
      options: {
        cost: options.cost ?? defaults.options.cost,
        priority: options.priority ?? defaults.options.priority,
        ttlMs: options.ttlMs ?? defaults.options.ttlMs,
        dedupeKey: options.dedupeKey,
        delayMs: timing.delayMs,
        deliverAt: timing.deliverAt,
      },
    };
  }

  private async send(): Promise<void> {
    const { batch, lineNumbers, tally } = this;
    if (batch.length === 0) return;
    this.batch = [];
    this.lineNumbers = [];
    const results = await this.destination.send(batch).catch((error) => {
      throw this.failure(lineNumbers[0], messageOf(error), "before it");
    });
    for (const result of results) {
      if (result.ok) tally[result.duplicate ? "duplicates" : result.dropped ? "dropped" : "enqueued"]++;
    }
    this.checkResults(results, lineNumbers);
    this.lastLineSent = lineNumbers[lineNumbers.length - 1];
  }

  /** Each message of a batch succeeds or fails by itself, so some after a refused one may be in. */
  private checkResults(results: Outcome[], lineNumbers: number[]): void {
    const index = results.findIndex((result) => !result.ok);
    const first = results[index];
    if (!first || first.ok) return;
    const linesWhere = (test: (result: Outcome) => boolean): number[] =>
      lineNumbers.filter((_, at) => at >= index && test(results[at]));
    const accepted = linesWhere((result) => result.ok);
    const unknown = linesWhere((result) => !result.ok && result.error.code === "OUTCOME_UNKNOWN");
    let which = accepted.length > 0 ? `from the lines before it and ${lineRanges(accepted)}` : "before it";
    if (unknown.length > 0) which += `, and ${lineRanges(unknown)} may have been too`;
    throw this.failure(lineNumbers[index], messageOf(first.error), which);
  }

  private failure(line: number, reason: string, which: string): Error {
    return new Error(`${inputName(this.job.path)}, line ${line}: ${reason}; ${this.count()} ${which}`);
  }

  private soFar(): string {
    return this.lastLineSent === 0 ? this.count() : `${this.count()}, up to line ${this.lastLineSent}`;
  }

  private count(): string {
    const { enqueued } = this.tally;
    const { verb, noun } = this.destination;
    return `${plural(enqueued, noun)} ${enqueued === 1 ? "was" : "were"} ${verb.toLowerCase()}`;
  }
}
