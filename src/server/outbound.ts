import type { Socket } from "node:net";
import type { Delivery } from "../wire/commands.js";
import type { Dialect } from "../wire/dialect.js";
import { Refusal } from "../wire/errors.js";
import { beginFrame, endFrame, Op, PUSH_FLAG } from "../wire/frame.js";
import { MAX_BATCH_ITEMS, MAX_FRAME_BYTES } from "../wire/limits.js";
import { Writer } from "../wire/writer.js";

/** Smaller pushes let a client start on the first while the rest are being written. */
const PUSH_BYTES = 128 * 1024;
/** How long a closing peer has to read our last words. Closing with its data unread would reset them away. */
const LINGER_MS = 2000;

/** Frames are written here and copied out at once, so all connections share it. */
const writer = new Writer();

function encode(write: () => void): Buffer {
  writer.length = 0;
  write();
  return writer.take();
}

export function encodeFrame(
  op: number,
  correlation: number,
  body: (writer: Writer) => void,
  flags = 0,
): Buffer {
  return encode(() => {
    const mark = beginFrame(writer, op, correlation, flags);
    body(writer);
    endFrame(writer, mark);
  });
}

export function goAway(reason: string): Buffer {
  return encodeFrame(Op.GOAWAY, 0, (body) => body.text(reason));
}

/** Shortens the errors of a very large batch so that its reply still fits in a frame. */
export function fitted<Result>(results: Result[]): (Result | Refusal)[] {
  if (results.length <= 1024) return results;
  const characters = Math.floor((MAX_FRAME_BYTES / results.length - 16) / 3);
  return results.map((result) =>
    result instanceof Refusal && result.message.length > characters
      ? new Refusal(result.code, result.message.slice(0, characters), result.retryable)
      : result,
  );
}

/** Sends the last bytes, discards whatever else arrives, and closes. */
export function hangUp(socket: Socket, lastWords: Buffer | string): void {
  if (socket.destroyed || socket.writableEnded) return;
  const linger = setTimeout(() => socket.destroy(), LINGER_MS);
  socket.once("close", () => clearTimeout(linger));
  socket.end(lastWords);
  socket.resume();
}

/** One connection's way out. Replies of the same turn share a write. */
export class Outbound {
  private corked = false;
  private replyBytes = 0;

  constructor(
    private readonly socket: Socket,
    private readonly dialect: Dialect,
    private readonly maxFrameBytes: number,
  ) {}

  /** Replies that the peer has not read, leaving out pushes. */
  get unreadReplyBytes(): number {
    this.replyBytes = Math.min(this.replyBytes, this.socket.writableLength);
    return this.replyBytes;
  }

  reply(op: number, correlation: number, body: (writer: Writer) => void = () => {}, flags = 0): void {
    this.send(encodeFrame(op, correlation, body, flags));
  }

  error(correlation: number, refusal: Refusal): void {
    this.reply(Op.ERROR, correlation, (body) => this.dialect.writeError(body, refusal));
  }

  streamEnd(correlation: number, refusal: Refusal | undefined): void {
    this.send(encode(() => this.dialect.writeStreamEnd(writer, correlation, refusal)));
  }

  /** Written at once, with any replies before it, because the broker may wait for the disk next. */
  push(stream: number, deliveries: readonly Delivery[]): void {
    const limitBytes = Math.min(PUSH_BYTES, this.maxFrameBytes);
    for (let next = 0; next < deliveries.length && this.socket.writable; ) {
      writer.length = 0;
      const mark = beginFrame(writer, Op.CONSUME, stream, PUSH_FLAG);
      const countAt = writer.reserve(2);
      const first = next;
      while (next < deliveries.length && next - first < MAX_BATCH_ITEMS) {
        const before = writer.length;
        this.dialect.writeDelivery(writer, deliveries[next]);
        if (writer.length > limitBytes && next > first) {
          writer.length = before;
          break;
        }
        next++;
      }
      writer.setU16(countAt, next - first);
      endFrame(writer, mark);
      // The kernel nearly always takes a frame at once, and then the writer's buffer can be used again.
      const lent = writer.length * 4 > writer.buffer.length && this.socket.writableLength < PUSH_BYTES;
      this.socket.write(lent ? writer.buffer.subarray(0, writer.length) : writer.take());
      this.uncork();
      if (lent && this.socket.writableLength > 0) writer.abandon();
    }
  }

  private send(frame: Buffer): void {
    if (!this.socket.writable) return;
    if (!this.corked) {
      this.corked = true;
      this.socket.cork();
      process.nextTick(this.uncork);
    }
    this.replyBytes = this.unreadReplyBytes + frame.length;
    this.socket.write(frame);
  }

  private readonly uncork = (): void => {
    if (this.corked) this.socket.uncork();
    this.corked = false;
  };
}
