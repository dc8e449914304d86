import { Alarm, now } from "./alarm.js";
import { checkInteger, checkNames, checkSignal, MAX_TIMER_MS } from "./checks.js";
import type { FilaError } from "./errors.js";
import { LeasedMessage, type Message } from "./message.js";
import type { Call } from "./request.js";
import { type Activity, MAX_CREDITS, type Source, Stream, type StreamOwner } from "./stream.js";

export interface ReceiveOptions {
  /** The most messages to return. Default 1. */
  max?: number;
  /** How long to wait when none is ready. Default 0. */
  waitMs?: number;
  /** Ends the wait, without an error. */
  signal?: AbortSignal;
}

export function receive(source: Source, options: ReceiveOptions): Promise<Message[]> {
  return new Promise((resolve, reject) => {
    checkNames("the receive options", options, ["max", "waitMs", "signal"]);
    const { max = 1, waitMs = 0, signal } = options;
    checkInteger("max", max, 1, MAX_CREDITS);
    checkInteger("waitMs", waitMs, 0, MAX_TIMER_MS);
    checkSignal(signal);
    source.router.checkOpen(source.queue);
    if (signal?.aborted) resolve([]);
    else new Pull(source, max, now() + waitMs, signal, { resolve, reject }).wake();
  });
}

/** A stream that the broker ends after its first deliveries. After a reconnection it waits out the rest. */
class Pull implements StreamOwner, Activity {
  private readonly streamOptions = { onceWithinMs: 0 };
  private readonly stream: Stream;
  private messages: LeasedMessage[] = [];
  private readonly patience = new Alarm(() => this.giveUp());

  constructor(
    private readonly source: Source,
    private readonly max: number,
    private readonly untilAt: number,
    private readonly signal: AbortSignal | undefined,
    private readonly call: Call<Message[]>,
  ) {
    this.stream = new Stream(source, this, this.streamOptions);
    source.activities.add(this);
    signal?.addEventListener("abort", this.windDown);
  }

  wake(): void {
    const { stream } = this;
    for (let message = stream.take(); message; message = stream.take()) this.messages.push(message);
    if (!stream.route.ready) {
      this.messages = this.messages.filter((message) => LeasedMessage.leaseOf(message).connection.open);
      // A route that is only following a hint needs no patience.
      if (!stream.route.prompt) this.patience.ringBy(now() + this.source.router.settings.reconnectWaitMs);
    } else if (!stream.started) {
      this.patience.clear();
      this.streamOptions.onceWithinMs = Math.max(0, Math.ceil(this.untilAt - now()));
      stream.ask(this.max);
    }
  }

  ended(error: FilaError | undefined): void {
    this.patience.clear();
    this.source.activities.delete(this);
    this.signal?.removeEventListener("abort", this.windDown);
    const { messages, call } = this;
    const held = messages.length > 0 && LeasedMessage.leaseOf(messages[0]).connection.open;
    this.stream.cancel().then(() => (error && !held ? call.reject(error) : call.resolve(messages)));
  }

  readonly windDown = (): undefined => {
    this.ended(undefined);
  };

  private giveUp(): void {
    this.ended(this.stream.route.waitedInVain());
  }
}
