/** How a message is written in JSON, by the CLI and the HTTP API alike. */
import { isUtf8 } from "node:buffer";

/** As milliseconds this is in 1973, and as seconds in the year 5138. */
export const SMALLEST_UNIX_MS = 1e11;

/** A delivered message, or with the last two a stored one. */
export interface ShownMessage {
  id: string;
  headers: Record<string, string>;
  payload: Buffer;
  metadata: object;
  state?: string;
  payloadSize?: number;
}

type Content = Pick<ShownMessage, "headers" | "payload" | "payloadSize">;

function isTruncated({ payload, payloadSize = 0 }: Content): boolean {
  return payloadSize > payload.length;
}

/** Undefined if the payload is not UTF-8. */
function textOf(message: Content): string | undefined {
  const { payload } = message;
  // A listing may have cut the last character, of up to four bytes, in two.
  for (let cut = 0; cut <= (isTruncated(message) ? 3 : 0); cut++) {
    const bytes = payload.subarray(0, payload.length - cut);
    if (isUtf8(bytes)) return bytes.toString();
  }
  return undefined;
}

export function payloadText(message: Content): string {
  return textOf(message) ?? `base64:${message.payload.toString("base64")}`;
}

function contentJson(content: Content): object {
  const payload = textOf(content);
  return {
    headers: content.headers,
    ...(payload === undefined ? { payloadBase64: content.payload.toString("base64") } : { payload }),
  };
}

/** A record of a topic. `fila topic publish --file` reads this back. */
export function recordJson(record: Content & { offset: number; publishedAt: Date }): object {
  return { offset: record.offset, publishedAt: record.publishedAt, ...contentJson(record) };
}

/** `fila enqueue --file` reads this back. */
export function messageJson(message: ShownMessage): object {
  return {
    id: message.id,
    ...message.metadata,
    ...("state" in message && { state: message.state, payloadSize: message.payloadSize }),
    ...contentJson(message),
    ...(isTruncated(message) && { payloadTruncated: true }),
  };
}

/** Undefined for text that is not base64, where Buffer.from would skip what it cannot read. */
export function decodeBase64(text: string): Buffer | undefined {
  const digits = text.replace(/\s/g, "").replace(/={1,2}$/, "");
  return /[^\w+/-]/.test(digits) || digits.length % 4 === 1 ? undefined : Buffer.from(digits, "base64");
}
