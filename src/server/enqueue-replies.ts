import { outcomesOf, Waiting } from "../broker/waiting-room.js";
import type { EnqueueResult } from "../wire/commands.js";
import type { Dialect } from "../wire/dialect.js";
import { Op, PUSH_FLAG } from "../wire/frame.js";
import { WAITING_OVERHEAD_BYTES } from "../wire/limits.js";
import { fitted, type Outbound } from "./outbound.js";

/**
 * Answers one connection's ENQUEUEs. Messages that wait for room are counted apart from its requests, so that they do
 * not hold back the acks that would make the room.
 */
export class EnqueueReplies {
  waitingBytes = 0;

  constructor(
    private readonly dialect: Dialect,
    private readonly outbound: Outbound,
    private readonly onAnswered: () => void,
  ) {}

  send(correlation: number, results: (EnqueueResult | Waiting)[]): void {
    const { dialect, outbound } = this;
    const { writeWaiting, writeEnqueueResult } = dialect;
    const waiting = results.filter((result) => result instanceof Waiting);
    if (waiting.length > 0 && !writeWaiting) {
      this.later(waiting, outcomesOf(results), (all) => this.send(correlation, all));
      return;
    }
    outbound.reply(Op.ENQUEUE, correlation, (writer) =>
      writer.list(fitted(results), (_writer, result) =>
        result instanceof Waiting ? writeWaiting?.(writer) : writeEnqueueResult(writer, result),
      ),
    );
    if (waiting.length === 0) return;
    results.forEach((item, index) => {
      if (item instanceof Waiting)
        this.later([item], item.result, (result) => this.push(correlation, index, result));
    });
  }

  private push(correlation: number, index: number, result: EnqueueResult): void {
    this.outbound.reply(
      Op.ENQUEUE,
      correlation,
      (writer) => {
        writer.u16(index);
        writer.list([result], this.dialect.writeEnqueueResult);
      },
      PUSH_FLAG,
    );
  }

  private later<T>(waiting: readonly Waiting[], outcome: Promise<T>, answer: (value: T) => void): void {
    const bytes = waiting.reduce((sum, { recordBytes }) => sum + recordBytes + WAITING_OVERHEAD_BYTES, 0);
    this.waitingBytes += bytes;
    void outcome.then((value) => {
      this.waitingBytes -= bytes;
      answer(value);
      this.onAnswered();
    });
  }
}
