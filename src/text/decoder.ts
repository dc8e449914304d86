/** Reads text as editors and shells save it: UTF-8 or UTF-16, with or without a BOM, with any line ending. */

export class TextError extends Error {
  constructor(
    readonly line: number,
    readonly reason: string,
  ) {
    super(`line ${line}: ${reason}`);
  }
}

export interface Line {
  /** From 1. */
  number: number;
  text: string;
}

type Encoding = "UTF-8" | "UTF-16LE" | "UTF-16BE";

const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;
const SAVE_AS = "save the file as UTF-8";

/** TOML, Lua and JSON all begin with an ASCII character, so a zero byte beside it marks UTF-16. */
function detectEncoding([first, second]: Buffer): Encoding {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "UTF-16LE";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== undefined)) return "UTF-16BE";
  return "UTF-8";
}

/** Splits before it decodes, so that bad bytes are named by their line and every earlier line is delivered. */
export class LineDecoder {
  private encoding: Encoding | undefined;
  private decoder: InstanceType<typeof TextDecoder> | undefined;
  /** Less than one code unit, or the single byte that cannot yet tell the encoding. */
  private remainder: Buffer = Buffer.alloc(0);
  private parts: Buffer[] = [];
  private lineBytes = 0;
  private number = 1;
  private afterCarriageReturn = false;

  constructor(private readonly maxLineBytes: number = Number.POSITIVE_INFINITY) {}

  /** Yields each line that this chunk completes. Throws TextError. */
  *push(chunk: Buffer): Generator<Line> {
    const bytes = this.remainder.length > 0 ? Buffer.concat([this.remainder, chunk]) : chunk;
    if (this.encoding === undefined && bytes.length < 2) this.remainder = bytes;
    else yield* this.split(bytes);
  }

  /** Yields what follows the last line ending, which may be empty. */
  *end(): Generator<Line> {
    yield* this.split(this.remainder);
    this.keep(this.remainder);
    yield this.finishLine();
  }

  private *split(bytes: Buffer): Generator<Line> {
    this.encoding ??= detectEncoding(bytes);
    const width = this.encoding === "UTF-8" ? 1 : 2;
    const low = this.encoding === "UTF-16BE" ? 1 : 0;
    const end = bytes.length - (bytes.length % width);
    let start = 0;
    for (let at = 0; at < end; at += width) {
      const unit = bytes[at + low];
      if (unit !== LINE_FEED && unit !== CARRIAGE_RETURN) continue;
      if (width === 2 && bytes[at + 1 - low] !== 0) continue;
      this.keep(bytes.subarray(start, at));
      start = at + width;
      const endsPair = unit === LINE_FEED && this.afterCarriageReturn && this.lineBytes === 0;
      this.afterCarriageReturn = unit === CARRIAGE_RETURN;
      if (!endsPair) yield this.finishLine();
    }
    this.keep(bytes.subarray(start, end));
    this.remainder = bytes.subarray(end);
  }

  private keep(part: Buffer): void {
    if (part.length === 0) return;
    this.lineBytes += part.length;
    if (this.lineBytes > this.maxLineBytes) {
      throw new TextError(this.number, `longer than ${this.maxLineBytes} bytes`);
    }
    this.parts.push(part);
  }

  private finishLine(): Line {
    const bytes = this.parts.length === 1 ? this.parts[0] : Buffer.concat(this.parts);
    this.parts = [];
    this.lineBytes = 0;
    // Each decode drops a leading BOM, so files joined with `cat` read well too.
    this.decoder ??= new TextDecoder(this.encoding, { fatal: true });
    let text: string;
    try {
      text = this.decoder.decode(bytes);
    } catch {
      throw new TextError(this.number, `not valid ${this.encoding}; ${SAVE_AS}`);
    }
    if (text.includes("\0")) throw new TextError(this.number, `not UTF-8 or UTF-16 text; ${SAVE_AS}`);
    return { number: this.number++, text };
  }
}

/** A whole file, with line feeds for line endings. Throws TextError. */
export function decodeText(bytes: Buffer): string {
  const decoder = new LineDecoder();
  return [...decoder.push(bytes), ...decoder.end()].map(({ text }) => text).join("\n");
}
