import type { IncomingMessage, ServerResponse } from "node:http";
import { overLimit, Refusal } from "../../wire/errors.js";
import { Writer } from "../../wire/writer.js";

/** What an exchange needs of its connection. */
export interface ExchangeHost {
  /** Why the connection will close after this exchange, if it will. */
  readonly leaving: Refusal | undefined;
  /** The client has shown a good key. */
  admit(): void;
  /** Whether the connection may stay open for another request. */
  readonly lasting: boolean;
  replying(bytes: number): void;
}

const EVERY_REPLY = {
  "Cache-Control": "no-store",
  "X-Content-Type-Options": "nosniff",
  "Cross-Origin-Resource-Policy": "same-origin",
};

export function clientGone(): Refusal {
  return new Refusal("UNAVAILABLE", "the connection closed");
}

/** One request and its reply. */
export class Exchange {
  /** Resolves with whether the whole reply was handed to the network. */
  readonly ended: Promise<boolean>;
  end!: (sent: boolean) => void;
  /** Set by a request that waits, to be told when the connection is leaving. */
  onLeave: ((reason: Refusal) => void) | undefined;

  constructor(
    readonly host: ExchangeHost,
    readonly incoming: IncomingMessage,
    readonly outgoing: ServerResponse,
  ) {
    this.ended = new Promise((resolve) => {
      this.end = resolve;
    });
  }

  /** The whole request has come. Node says so only a moment later of one that has no body. */
  get arrived(): boolean {
    const { complete, headers } = this.incoming;
    return complete || !(Number(headers["content-length"]) || headers["transfer-encoding"]);
  }

  /** Refuses on the announced length where there is one, and else as soon as too much has come. */
  readBody(limitBytes: number, limitName: string): Promise<Buffer> {
    const { incoming } = this;
    const tooLarge = (bytes: number): Refusal =>
      overLimit("the size of the body", bytes, limitBytes, limitName);
    const announcedBytes = Number(incoming.headers["content-length"] ?? 0);
    if (announcedBytes > limitBytes) return Promise.reject(tooLarge(announcedBytes));
    if (incoming.headers.expect !== undefined && incoming.httpVersion === "1.1")
      this.outgoing.writeContinue();
    return new Promise((resolve, reject) => {
      // One growing buffer: in a list of chunks, a body that drips in would cost an object for each byte.
      let body = new Writer();
      const onData = (chunk: Buffer): void => {
        const bytes = body.length + chunk.length;
        if (bytes <= limitBytes) body.bytes(chunk);
        else {
          incoming.off("data", onData);
          body = new Writer();
          reject(tooLarge(bytes));
        }
      };
      incoming.on("data", onData).once("end", () => resolve(body.buffer.subarray(0, body.length)));
      void this.ended.then(() => reject(clientGone()));
    });
  }

  reply(status: number, body: string | Buffer | ReadableStream, headers: Record<string, string>): Response {
    const all: Record<string, string> = { ...EVERY_REPLY, ...headers };
    // Keeping the connection would mean reading a body that has been refused.
    if (!this.host.lasting || !this.arrived) all.Connection = "close";
    if (body instanceof ReadableStream) return new Response(body, { status, headers: all });
    const bytes = typeof body === "string" ? Buffer.from(body) : body;
    all["Content-Length"] = String(bytes.length);
    this.host.replying(bytes.length);
    return new Response(bytes, { status, headers: all });
  }

  json(value: object, status = 200, headers: Record<string, string> = {}): Response {
    return this.reply(status, `${JSON.stringify(value)}\n`, {
      ...headers,
      "Content-Type": "application/json",
    });
  }
}
