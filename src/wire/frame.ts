import { overLimit, Refusal } from "./errors.js";
import type { Writer } from "./writer.js";

export const MAGIC = "FIBP";
export const MAJOR_VERSION = 1;
export const HANDSHAKE_BYTES = 6;
/** What `length` counts besides the body: flags, op and correlation id. */
export const FRAME_HEAD_BYTES = 6;
/** Marks a frame that answers no request. */
export const PUSH_FLAG = 0x04;

/** Admin ops are listed in admin.ts. */
export const Op = {
  ENQUEUE: 0x01,
  CONSUME: 0x02,
  ACK: 0x03,
  NACK: 0x04,
  CANCEL: 0x05,
  EXTEND: 0x06,
  RELEASE: 0x07,
  TRANSACTION: 0x08,
  PUBLISH: 0x09,
  READ: 0x0a,
  COMMIT: 0x0b,
  FLOW: 0x20,
  HEARTBEAT: 0x21,
  AUTH: 0x30,
  ERROR: 0xfe,
  GOAWAY: 0xff,
} as const;

export interface Frame {
  flags: number;
  op: number;
  correlation: number;
  body: Buffer;
}

export function handshake(minorVersion: number): Buffer {
  return Buffer.from([...Buffer.from(MAGIC), MAJOR_VERSION, minorVersion]);
}

/** Returns the mark to pass to `endFrame` once the body is written. */
export function beginFrame(writer: Writer, op: number, correlation: number, flags = 0): number {
  const mark = writer.reserve(4);
  writer.u8(flags);
  writer.u8(op);
  writer.u32(correlation);
  return mark;
}

export function endFrame(writer: Writer, mark: number): void {
  writer.setU32(mark, writer.length - mark - 4);
}

const EMPTY: Buffer = Buffer.alloc(0);

/** Cuts a byte stream into frames. It holds only bytes that arrived, whatever length a peer announces. */
export class FrameDecoder {
  maxFrameBytes: number;
  /** Names the limit in the refusal. */
  limitName = "max_frame_size";
  private buffer = EMPTY;
  private start = 0;
  private end = 0;
  private unwanted = 0;

  constructor(maxFrameBytes: number) {
    this.maxFrameBytes = maxFrameBytes;
  }

  get bufferedBytes(): number {
    return this.end - this.start;
  }

  push(chunk: Buffer): void {
    const held = this.bufferedBytes;
    if (held === 0) {
      this.adopt(chunk, chunk.length);
      return;
    }
    if (this.end + chunk.length > this.buffer.length) {
      // Frames already handed out are views of the old buffer, so it is never written over.
      const needed = held + chunk.length;
      const larger = Buffer.allocUnsafe(needed + Math.min(needed, this.missingAfter(needed)));
      this.buffer.copy(larger, 0, this.start, this.end);
      this.adopt(larger, held);
    }
    this.end += chunk.copy(this.buffer, this.end);
  }

  /** The next `length` raw bytes, for the handshake. */
  take(length: number): Buffer | undefined {
    if (this.bufferedBytes < length) return undefined;
    const bytes = this.buffer.subarray(this.start, this.start + length);
    this.advance(length);
    return bytes;
  }

  /** The head of the next frame, which may not have arrived in full. */
  peek(): { op: number; correlation: number } | undefined {
    if (this.bufferedBytes < 4 + FRAME_HEAD_BYTES) return undefined;
    return { op: this.buffer[this.start + 5], correlation: this.buffer.readUInt32BE(this.start + 6) };
  }

  /** As `next` for a reader that wants no bodies: each is dropped as it arrives, whatever its size. */
  skip(): Omit<Frame, "body"> | undefined {
    const dropped = Math.min(this.unwanted, this.bufferedBytes);
    this.unwanted -= dropped;
    this.advance(dropped);
    const head = this.take(4 + FRAME_HEAD_BYTES);
    if (!head) return undefined;
    this.unwanted = Math.max(0, head.readUInt32BE(0) - FRAME_HEAD_BYTES);
    return { flags: head[4], op: head[5], correlation: head.readUInt32BE(6) };
  }

  /** After it throws, the stream cannot be read further. */
  next(): Frame | undefined {
    if (this.bufferedBytes < 4) return undefined;
    const { buffer, start } = this;
    const length = buffer.readUInt32BE(start);
    if (length > this.maxFrameBytes)
      throw overLimit("the frame size", length, this.maxFrameBytes, this.limitName);
    if (length < FRAME_HEAD_BYTES)
      throw new Refusal("PROTOCOL", `malformed frame: a length of ${length} is too short`);
    if (this.bufferedBytes < 4 + length) return undefined;
    this.advance(4 + length);
    return {
      flags: buffer[start + 4],
      op: buffer[start + 5],
      correlation: buffer.readUInt32BE(start + 6),
      body: buffer.subarray(start + 10, start + 4 + length),
    };
  }

  private missingAfter(bytes: number): number {
    if (this.bufferedBytes < 4) return 0;
    const missing = 4 + this.buffer.readUInt32BE(this.start) - bytes;
    // With a whole frame waiting, the reader is paused and more will pile up behind it.
    return 4 + this.buffer.readUInt32BE(this.start) <= this.bufferedBytes ? bytes : Math.max(0, missing);
  }

  private adopt(buffer: Buffer, end: number): void {
    this.buffer = buffer;
    this.start = 0;
    this.end = end;
  }

  private advance(bytes: number): void {
    this.start += bytes;
    if (this.start === this.end) this.adopt(EMPTY, 0);
  }
}
