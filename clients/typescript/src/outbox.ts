import { overLimit } from "../../../src/wire/errors.js";
import { beginFrame, endFrame, FRAME_HEAD_BYTES, Op } from "../../../src/wire/frame.js";
import { MAX_FRAME_BYTES } from "../../../src/wire/limits.js";
import { Writer } from "../../../src/wire/writer.js";
import { MAX_U32 } from "./checks.js";
import { type FilaError, toFilaError } from "./errors.js";
import { BODY_AT, type Call, LENGTH_BYTES, Request, type RequestKind } from "./request.js";

/** A fuller frame leaves at once, so that the broker works on it while the next is encoded. */
const BATCH_BYTES = 256 * 1024;
const BATCH_ITEMS = 1000;

const FLOW: RequestKind<number, void> = {
  op: Op.FLOW,
  replay: "never",
  batched: false,
  write: (writer, credits) => writer.u32(credits),
  read: () => {},
};

export function frameTooLarge(frameBytes: number, maxFrameBytes: number): FilaError {
  return toFilaError(overLimit("the request's size in bytes", frameBytes, maxFrameBytes, "max_frame_size"));
}

/** Encodes calls into frames as they are made, and hands over all those of one event-loop turn together. */
export class Outbox {
  /** Whole frames that have not been sent, in call order. */
  waiting: Request[] = [];
  maxFrameBytes = MAX_FRAME_BYTES;
  private readonly writer = new Writer();
  /** The frame in the writer. */
  private open: Request | undefined;
  private readonly credits = new Map<number, number>();
  private sequence = 0;
  private scheduled = false;

  constructor(
    private readonly send: () => void,
    private readonly inUse: (correlation: number) => boolean,
  ) {}

  get empty(): boolean {
    return !this.open && this.waiting.length === 0;
  }

  /** Returns the frame's correlation id. If it throws, the item has left no trace. */
  add<Item, Result>(kind: RequestKind<Item, Result>, item: Item, call: Call<Result>): number {
    const { writer } = this;
    let request = this.open?.kind === kind ? this.open : this.begin(kind);
    const itemAt = writer.length;
    try {
      kind.write(writer, item);
      if (writer.length - LENGTH_BYTES > this.maxFrameBytes) request = this.moveToOwnFrame(kind, itemAt);
    } catch (error) {
      writer.length = itemAt;
      if (request.calls.length === 0) this.discard();
      throw toFilaError(error);
    }
    request.calls.push(call);
    this.schedule();
    if (!kind.batched) this.seal();
    else if (writer.length >= BATCH_BYTES || request.calls.length === BATCH_ITEMS) {
      this.seal();
      this.send();
    }
    return request.correlation;
  }

  /** A stream's credits of one turn share a FLOW, which follows that turn's acks. */
  grant(stream: number, credits: number): void {
    this.credits.set(stream, (this.credits.get(stream) ?? 0) + credits);
    this.schedule();
  }

  withdrawCredits(stream: number): void {
    this.credits.delete(stream);
  }

  /** Moves everything into `waiting`. */
  sealAll(): void {
    this.seal();
    for (const [stream, credits] of this.credits) {
      this.begin(FLOW, stream);
      FLOW.write(this.writer, credits);
      this.seal();
    }
    this.credits.clear();
  }

  /** Puts a request that was encoded elsewhere at the end of the line. */
  append(request: Request): void {
    this.nextInLine();
    request.renumber(this.sequence, this.sequence % MAX_U32);
    this.waiting.push(request);
    this.schedule();
  }

  /** Gives requests their old places in line. */
  putBack(requests: Request[]): void {
    for (const request of requests.filter(({ correlation }) => correlation === 0)) {
      this.nextInLine();
      request.renumber(request.sequence, this.sequence % MAX_U32);
    }
    this.waiting = requests.concat(this.waiting).sort((a, b) => a.sequence - b.sequence);
  }

  /** Removes the waiting requests that match, and returns them. */
  remove(matches: (request: Request) => boolean): Request[] {
    const removed: Request[] = [];
    const kept: Request[] = [];
    for (const request of this.waiting) (matches(request) ? removed : kept).push(request);
    this.waiting = kept;
    return removed;
  }

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(this.flush);
  }

  private readonly flush = (): void => {
    this.scheduled = false;
    this.sealAll();
    this.send();
  };

  private nextInLine(): void {
    this.seal();
    // Ids wrap round, and a stream may have kept its own since the last lap.
    do this.sequence++;
    while (this.inUse(this.sequence % MAX_U32));
  }

  private begin(kind: RequestKind<never, unknown>, stream?: number): Request {
    this.nextInLine();
    this.open = new Request(kind, this.sequence, stream ?? this.sequence % MAX_U32);
    beginFrame(this.writer, kind.op, this.open.correlation);
    if (kind.batched) this.writer.u16(0);
    return this.open;
  }

  private moveToOwnFrame(kind: RequestKind<never, unknown>, itemAt: number): Request {
    const { writer } = this;
    const aloneBytes = FRAME_HEAD_BYTES + (kind.batched ? 2 : 0) + writer.length - itemAt;
    if (aloneBytes > this.maxFrameBytes) throw frameTooLarge(aloneBytes, this.maxFrameBytes);
    const item = Buffer.from(writer.buffer.subarray(itemAt, writer.length));
    writer.length = itemAt;
    const request = this.begin(kind);
    writer.bytes(item);
    return request;
  }

  private seal(): void {
    const { open, writer } = this;
    if (!open) return;
    if (open.kind.batched) writer.setU16(BODY_AT, open.calls.length);
    endFrame(writer, 0);
    open.complete(writer.take());
    this.waiting.push(open);
    this.open = undefined;
  }

  private discard(): void {
    this.writer.length = 0;
    // Lets go of the room that an oversized item took.
    this.writer.take();
    this.open = undefined;
  }
}
