import type { Socket } from "node:net";
import type { Sink, Stream } from "../broker/stream.js";
import type { Command } from "../wire/commands.js";
import type { Dialect } from "../wire/dialect.js";
import { invalid, overLimit } from "../wire/errors.js";
import type { Caller } from "./caller.js";
import type { Outbound } from "./outbound.js";
import type { Services } from "./services.js";

/** With this much unread, a connection is given no more messages. */
const CONGESTED_BYTES = 256 * 1024;
/** For clients that count their own credits; it only bounds memory. */
export const MAX_LEASES_PER_STREAM = 100_000;

/** One connection's streams, by the ids that its client gave them. */
export class Streams {
  private readonly byId = new Map<number, Stream>();
  private congested = false;

  constructor(
    private readonly services: Services,
    private readonly caller: Caller,
    private readonly socket: Socket,
    private readonly dialect: Dialect,
    private readonly outbound: Outbound,
    private readonly onPush: () => void,
  ) {}

  open({ stream: id, queue, credits, options }: Command & { kind: "consume" }, correlation: number): void {
    const { fibp, limits } = this.services.settings;
    if (this.byId.has(id))
      throw invalid("this stream is open already; FIBP 1.0 has one stream per connection");
    if (this.byId.size >= limits.maxStreams) {
      throw overLimit(
        "the number of streams on this connection",
        this.byId.size + 1,
        limits.maxStreams,
        "max_streams",
      );
    }
    const streams = this;
    const sink: Sink = {
      get congested(): boolean {
        return streams.congested;
      },
      copiesRecords: true,
      deliver: (deliveries) => {
        this.outbound.push(id, deliveries);
        this.checkCongestion();
        this.onPush();
      },
      end: (refusal) => {
        this.byId.delete(id);
        this.outbound.streamEnd(correlation, refusal);
      },
    };
    const maxLeases = this.dialect.pacesItself ? MAX_LEASES_PER_STREAM : fibp.maxPrefetch;
    this.byId.set(id, this.caller.consume({ ...options, queue, credits, maxLeases }, sink));
  }

  /** A stream that has just ended is not an error, here or in `cancel`: the client could not know. */
  flow(id: number, credits: number): void {
    const stream = this.byId.get(id);
    if (stream) this.services.broker.flow(stream, credits);
  }

  cancel(id: number): void {
    const stream = this.byId.get(id);
    this.byId.delete(id);
    if (stream) this.services.broker.cancel(stream);
  }

  reviewPermissions(): void {
    for (const stream of this.byId.values()) this.caller.review(stream);
  }

  checkCongestion(): void {
    const { socket } = this;
    // Never below the socket's own mark, or no drain event would follow.
    const markBytes = Math.max(
      socket.writableHighWaterMark,
      this.services.budget.tight ? 0 : CONGESTED_BYTES,
    );
    const congested = socket.writableLength >= markBytes;
    if (congested === this.congested) return;
    this.congested = congested;
    for (const stream of this.byId.values()) this.services.broker.flow(stream);
  }
}
