import { plural } from "../../../src/text/plural.js";
import { Refusal } from "../../../src/wire/errors.js";
import { readWaiting } from "../../../src/wire/fibp11.js";
import { beginFrame, endFrame, FRAME_HEAD_BYTES, Op } from "../../../src/wire/frame.js";
import { WAITING_OVERHEAD_BYTES } from "../../../src/wire/limits.js";
import { Reader } from "../../../src/wire/reader.js";
import { Writer } from "../../../src/wire/writer.js";
import { type FilaError, isMisrouted, OutcomeUnknownError, toFilaError } from "./errors.js";

/** Whoever waits for a result. Not a promise, so that the hot path can do without one. */
export interface Call<Result> {
  resolve(result: Result): void;
  reject(error: FilaError): void;
}

/** Whether a request goes out on the next connection: never if it is about this one's leases or streams. */
export type Replay = "never" | "if-unsent" | "always";

export interface RequestKind<Item, Result> {
  op: number;
  replay: Replay;
  /** It changes nothing, so a lost reply leaves nothing in doubt. */
  readOnly?: boolean;
  /** It works in slices, so a broker that stops and declines it may have done a part. */
  sliced?: boolean;
  /** The broker may sit on it for long, so a link that is closing does not wait for its reply. */
  lingers?: boolean;
  /** The body is a list, so consecutive calls can share a frame. */
  batched: boolean;
  /** The queue or topic whose route it takes. If absent, and `skip` too, it is meant for its link alone. */
  name?: string;
  /** For a batch that may go to another broker: reads past what follows an item's queue or topic. */
  skip?(reader: Reader): void;
  write(writer: Writer, item: Item): void;
  read(reader: Reader): Result | Refusal;
}

const DOUBTS: Record<number, string | undefined> = {
  [Op.ENQUEUE]: "the message may or may not be enqueued (a dedupe key makes it safe to send again)",
  [Op.PUBLISH]: "the record may or may not be published (a dedupe key makes it safe to send again)",
};

const NO_BYTES: Buffer = Buffer.alloc(0);
const WAITS = Symbol();
const partWriter = new Writer();
export const LENGTH_BYTES = 4;
export const BODY_AT = LENGTH_BYTES + FRAME_HEAD_BYTES;

/** Why the item at an index must go elsewhere, if it must. */
export type ErrorOf = (index: number) => FilaError | undefined;

interface Item {
  name: string;
  bytes: Buffer;
}

/** The items of a request that share a queue or topic, as a request of their own. */
export interface Share {
  name: string;
  part: Request;
  error: FilaError;
}

/** One frame, and the calls that wait for its reply. */
export class Request {
  readonly calls: Call<unknown>[] = [];
  bytes = NO_BYTES;
  /** What its messages count for at the broker, should they all wait for room. */
  load = 0;
  /** It went out on a connection that was lost before the reply. */
  inDoubt = false;
  /** When it stops waiting for a connection. Set the first time that it has to wait. */
  giveUpAt: number | undefined = undefined;
  private names: Set<string> | undefined = undefined;

  constructor(
    readonly kind: RequestKind<never, unknown>,
    /** Call order. */
    public sequence: number,
    public correlation: number,
  ) {}

  get movable(): boolean {
    return this.kind.replay !== "never" && (this.kind.name !== undefined || this.kind.skip !== undefined);
  }

  /** Gives it its whole frame, once it has all its calls. */
  complete(bytes: Buffer): void {
    this.bytes = bytes;
    if (this.kind.op === Op.ENQUEUE) this.load = bytes.length + this.calls.length * WAITING_OVERHEAD_BYTES;
  }

  concerns(name: string): boolean {
    if (!this.movable) return false;
    this.names ??= new Set(this.items().map((item) => item.name));
    return this.names.has(name);
  }

  /** Takes apart the items that have an error. They are read back from the frame, so the hot path keeps nothing. */
  split(errorOf: ErrorOf): Share[] {
    const items = this.items();
    const groups = new Map<string, { error: FilaError; indexes: number[] }>();
    for (const [index, { name }] of items.entries()) {
      const error = errorOf(index);
      if (!error) continue;
      const group = groups.get(name) ?? { error, indexes: [] };
      groups.set(name, group);
      group.indexes.push(index);
    }
    return Array.from(groups, ([name, { error, indexes }]) => ({
      name,
      error,
      part: this.part(items, indexes),
    }));
  }

  /** Gives it a place in another link's line. */
  renumber(sequence: number, correlation: number): void {
    this.sequence = sequence;
    this.correlation = correlation;
    this.bytes.writeUInt32BE(correlation, BODY_AT - 4);
  }

  /**
   * Throws on a malformed reply, before any call has heard of it. Returns a request for each message that waits for
   * room, by its index.
   */
  answer(
    reader: Reader,
    owner: { misrouted(request: Request, errorOf: ErrorOf): void },
  ): [index: number, part: Request][] {
    const { kind, calls } = this;
    const read = kind.op === Op.ENQUEUE ? () => (readWaiting(reader) ? WAITS : kind.read(reader)) : kind.read;
    const results = kind.batched ? reader.list(read) : [read(reader)];
    if (results.length !== calls.length) {
      throw new Refusal(
        "PROTOCOL",
        `${plural(results.length, "result")} for ${plural(calls.length, "item")}`,
      );
    }
    let misrouted: FilaError[] | undefined;
    let items: Item[] | undefined;
    const waiting: [number, Request][] = [];
    for (let i = 0; i < calls.length; i++) {
      const result = results[i];
      if (result === WAITS) {
        items ??= this.items();
        waiting.push([i, this.part(items, [i])]);
      } else if (!(result instanceof Refusal)) calls[i].resolve(result);
      else if (!isMisrouted(result) || !this.movable) calls[i].reject(toFilaError(result));
      else {
        misrouted ??= [];
        misrouted[i] = toFilaError(result);
      }
    }
    if (misrouted) owner.misrouted(this, (index) => misrouted[index]);
    // A Map's discarded tables point at this request until the next full collection. Left in place, the frame
    // and the calls would be promoted with it, and force many more such collections.
    calls.length = 0;
    this.bytes = NO_BYTES;
    return waiting;
  }

  /** Fails every call without a reply of its own. */
  fail(reason: FilaError): void {
    const error = this.inDoubt ? this.outcomeUnknown(reason) : reason;
    for (const call of this.calls) call.reject(error);
  }

  /** It has no correlation id yet. */
  private part(items: readonly Item[], indexes: readonly number[]): Request {
    const { kind } = this;
    const part = new Request(kind, this.sequence, 0);
    beginFrame(partWriter, kind.op, 0);
    if (kind.batched) partWriter.u16(indexes.length);
    for (const index of indexes) {
      partWriter.bytes(items[index].bytes);
      part.calls.push(this.calls[index]);
    }
    endFrame(partWriter, 0);
    part.complete(partWriter.take());
    part.inDoubt = this.inDoubt;
    part.giveUpAt = this.giveUpAt;
    return part;
  }

  private items(): Item[] {
    const { name, skip } = this.kind;
    const body = this.bytes.subarray(BODY_AT);
    if (!skip) return [{ name: name as string, bytes: body }];
    return new Reader(body).list((reader) => {
      const start = reader.offset;
      const name = reader.str();
      skip(reader);
      return { name, bytes: body.subarray(start, reader.offset) };
    });
  }

  private outcomeUnknown(cause: FilaError): FilaError {
    const doubt = DOUBTS[this.kind.op] ?? "the request may or may not have taken effect";
    return new OutcomeUnknownError("OUTCOME_UNKNOWN", `outcome unknown: ${doubt}: ${cause.message}`, {
      cause,
    });
  }
}
