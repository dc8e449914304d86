import { plural } from "../../../src/text/plural.js";
import { Refusal } from "../../../src/wire/errors.js";
import { beginFrame, endFrame, FRAME_HEAD_BYTES, Op } from "../../../src/wire/frame.js";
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
export const LENGTH_BYTES = 4;
export const BODY_AT = LENGTH_BYTES + FRAME_HEAD_BYTES;

/** Why the item at an index must go elsewhere, if it must. */
export type ErrorOf = (index: number) => FilaError | undefined;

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

  concerns(name: string): boolean {
    if (!this.movable) return false;
    this.names ??= new Set(this.items().map((item) => item.name));
    return this.names.has(name);
  }

  /** Takes apart the items that have an error. They are read back from the frame, so the hot path keeps nothing. */
  split(errorOf: ErrorOf): Share[] {
    const { kind } = this;
    const shares = new Map<string, Share & { items: Buffer[] }>();
    for (const [index, { name, bytes }] of this.items().entries()) {
      const error = errorOf(index);
      if (!error) continue;
      const share = shares.get(name) ?? { name, error, items: [], part: new Request(kind, this.sequence, 0) };
      shares.set(name, share);
      share.items.push(bytes);
      share.part.calls.push(this.calls[index]);
    }
    const writer = new Writer();
    for (const { part, items } of shares.values()) {
      beginFrame(writer, kind.op, 0);
      if (kind.batched) writer.u16(items.length);
      for (const bytes of items) writer.bytes(bytes);
      endFrame(writer, 0);
      part.bytes = writer.take();
      part.inDoubt = this.inDoubt;
      part.giveUpAt = this.giveUpAt;
    }
    return [...shares.values()];
  }

  /** Gives it a place in another link's line. */
  renumber(sequence: number, correlation: number): void {
    this.sequence = sequence;
    this.correlation = correlation;
    this.bytes.writeUInt32BE(correlation, BODY_AT - 4);
  }

  /** Throws on a malformed reply, before any call has heard of it. */
  answer(reader: Reader, owner: { misrouted(request: Request, errorOf: ErrorOf): void }): void {
    const { kind, calls } = this;
    const results = kind.batched ? reader.list(kind.read) : [kind.read(reader)];
    if (results.length !== calls.length) {
      throw new Refusal(
        "PROTOCOL",
        `${plural(results.length, "result")} for ${plural(calls.length, "item")}`,
      );
    }
    let misrouted: FilaError[] | undefined;
    for (let i = 0; i < calls.length; i++) {
      const result = results[i];
      if (!(result instanceof Refusal)) calls[i].resolve(result);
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
  }

  /** Fails every call without a reply of its own. */
  fail(reason: FilaError): void {
    const error = this.inDoubt ? this.outcomeUnknown(reason) : reason;
    for (const call of this.calls) call.reject(error);
  }

  private items(): { name: string; bytes: Buffer }[] {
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
