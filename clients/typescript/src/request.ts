import { plural } from "../../../src/text/plural.js";
import { Refusal } from "../../../src/wire/errors.js";
import { Op } from "../../../src/wire/frame.js";
import type { Reader } from "../../../src/wire/reader.js";
import type { Writer } from "../../../src/wire/writer.js";
import { type FilaError, OutcomeUnknownError, toFilaError } from "./errors.js";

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
  write(writer: Writer, item: Item): void;
  read(reader: Reader): Result | Refusal;
}

const DOUBTS: Record<number, string | undefined> = {
  [Op.ENQUEUE]: "the message may or may not be enqueued (a dedupe key makes it safe to send again)",
  [Op.PUBLISH]: "the record may or may not be published (a dedupe key makes it safe to send again)",
};

const NO_BYTES: Buffer = Buffer.alloc(0);

/** One frame, and the calls that wait for its reply. */
export class Request {
  readonly calls: Call<unknown>[] = [];
  bytes = NO_BYTES;
  /** It went out on a connection that was lost before the reply. */
  inDoubt = false;
  /** When it stops waiting for a connection. Set the first time that it has to wait. */
  giveUpAt: number | undefined = undefined;

  constructor(
    readonly kind: RequestKind<never, unknown>,
    /** Call order. */
    readonly sequence: number,
    readonly correlation: number,
  ) {}

  /** Throws on a malformed reply, before any call has heard of it. */
  answer(reader: Reader): void {
    const { kind, calls } = this;
    const results = kind.batched ? reader.list(kind.read) : [kind.read(reader)];
    if (results.length !== calls.length) {
      throw new Refusal(
        "PROTOCOL",
        `${plural(results.length, "result")} for ${plural(calls.length, "item")}`,
      );
    }
    for (let i = 0; i < calls.length; i++) {
      const result = results[i];
      if (result instanceof Refusal) calls[i].reject(toFilaError(result));
      else calls[i].resolve(result);
    }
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

  private outcomeUnknown(cause: FilaError): FilaError {
    const doubt = DOUBTS[this.kind.op] ?? "the request may or may not have taken effect";
    return new OutcomeUnknownError("OUTCOME_UNKNOWN", `outcome unknown: ${doubt}: ${cause.message}`, {
      cause,
    });
  }
}
