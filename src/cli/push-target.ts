/** The HTTP side of `fila push`: what a request looks like, and how it is sent. */
import http, { type ClientRequest, type OutgoingHttpHeaders } from "node:http";
import https from "node:https";
import type { Message } from "../../clients/typescript/src/index.js";
import { messageJson } from "../text/message-json.js";
import { MAX_DURATION_MS } from "../wire/limits.js";
import { formatDuration } from "./values.js";

export interface Post {
  headers: OutgoingHttpHeaders;
  body: Buffer;
}

export interface Answer {
  status: number;
  /** The status, and the start of the body if that is wanted. */
  summary: string;
  retryAfterMs: number | undefined;
}

/** The service took no connection, so the failure says nothing about the message. */
export class Unreachable extends Error {}

const EXCERPT_BYTES = 200;

/** A message's text reaches a request only as the encoded value of a header that is named here. */
export function singlePost({ id, queue, headers, payload, metadata }: Message): Post {
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return {
    headers: {
      "content-type": "application/octet-stream",
      "fila-queue": queue,
      "fila-message-id": id,
      "fila-fairness-key": encodeURIComponent(metadata.fairnessKey),
      "fila-attempt-count": metadata.attemptCount,
      "fila-headers": JSON.stringify(headers).replace(/[^ -~]/g, escaped),
    },
    body: payload,
  };
}

export function batchPost(messages: Message[]): Post {
  return {
    headers: { "content-type": "application/json", "fila-queue": messages[0].queue },
    body: Buffer.from(JSON.stringify(messages.map(messageJson))),
  };
}

/** Undefined if the header is absent, is neither seconds nor an HTTP date, or asks for no wait. */
export function parseRetryAfter(text: string | undefined, nowMs: number): number | undefined {
  if (text === undefined) return undefined;
  let waitMs = Number.NaN;
  if (/^\d+(\.\d+)?$/.test(text)) waitMs = Math.ceil(Number(text) * 1000);
  // Date.parse finds a date in almost anything. The oldest HTTP form names no zone, and means GMT.
  else if (/^[a-z]{3,9},? .+ \d\d:\d\d:\d\d /i.test(text))
    waitMs = Date.parse(/ \d{4}$/.test(text) ? `${text} GMT` : text) - nowMs;
  return waitMs > 0 ? Math.min(waitMs, MAX_DURATION_MS) : undefined;
}

/** Node's own client, since it never follows a redirect. */
export class PushTarget {
  private readonly transport: typeof http | typeof https;
  private readonly agent: http.Agent;

  constructor(
    private readonly url: URL,
    private readonly headers: OutgoingHttpHeaders,
    private readonly timeoutMs: number,
    private readonly quotesBody: boolean,
  ) {
    this.transport = url.protocol === "https:" ? https : http;
    this.agent = new this.transport.Agent({ keepAlive: true });
  }

  /** Rejects if no status came. */
  send(post: Post, signal: AbortSignal, agent: http.Agent | false = this.agent): Promise<Answer> {
    const headers = { ...post.headers, ...this.headers, "content-length": post.body.length };
    return new Promise((resolve, reject) => {
      const request = this.transport.request(this.url, { method: "POST", headers, agent, signal });
      const connected = watchConnection(request, this.transport === https ? "secureConnect" : "connect");
      const late = new Error(`no answer within ${formatDuration(this.timeoutMs)}`);
      const timer = setTimeout(() => request.destroy(late), this.timeoutMs);
      let answer: (() => Answer) | undefined;
      let failure: NodeJS.ErrnoException | undefined;
      request.on("error", (error) => {
        failure ??= error;
      });
      request.on("response", (response) => {
        const { statusCode: status = 0, statusMessage, headers } = response;
        let excerpt = Buffer.alloc(0);
        response.on("data", (chunk: Buffer) => {
          const room = EXCERPT_BYTES - excerpt.length;
          if (room > 0) excerpt = Buffer.concat([excerpt, chunk.subarray(0, room)]);
        });
        answer = () => ({
          status,
          // The reason phrase is the service's own text too.
          summary: this.quotesBody
            ? [`HTTP ${status} ${statusMessage}`.trim(), excerpt.toString().trim()].filter(Boolean).join(": ")
            : `HTTP ${status}`,
          retryAfterMs: parseRetryAfter(headers["retry-after"], Date.now()),
        });
      });
      request.on("close", () => {
        clearTimeout(timer);
        // The status is the verdict, even if the body then breaks off.
        if (answer) return resolve(answer());
        // The service closed an idle connection just as it was picked.
        if (request.reusedSocket && failure?.code === "ECONNRESET")
          return resolve(this.send(post, signal, false));
        const reason = failure?.message.trim() || failure?.code || "the connection closed";
        reject(connected() ? new Error(reason) : new Unreachable(`cannot reach ${this.url.host}: ${reason}`));
      });
      request.end(post.body);
    });
  }

  close(): void {
    this.agent.destroy();
  }
}

function watchConnection(request: ClientRequest, event: string): () => boolean {
  let connected = false;
  request.once("socket", (socket) => {
    connected = request.reusedSocket;
    if (connected) return;
    socket.once(event, () => {
      connected = true;
    });
  });
  return () => connected;
}
