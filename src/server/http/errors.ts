/** A refusal in HTTP's terms. */
import { type ErrorCode, hintOf, type Refusal } from "../../wire/errors.js";

export const STATUSES: Record<ErrorCode, number> = {
  WRONG_BROKER: 307,
  INVALID_ARGUMENT: 400,
  PROTOCOL: 400,
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  QUEUE_NOT_FOUND: 404,
  TOPIC_NOT_FOUND: 404,
  NOT_FOUND: 404,
  UNSUPPORTED: 405,
  ALREADY_EXISTS: 409,
  NOT_LEASED: 409,
  ENCRYPTION: 409,
  GROUP_BUSY: 409,
  LIMIT_EXCEEDED: 413,
  HOOK_REFUSED: 422,
  KEY_FULL: 429,
  INTERNAL: 500,
  QUEUE_FULL: 503,
  STORAGE: 503,
  UNAVAILABLE: 503,
  NO_LEADER: 503,
};

export function statusOf({ code, retryable }: Refusal): number {
  // The hook's circuit breaker is open, which is no fault of the message.
  return code === "HOOK_REFUSED" && retryable ? 503 : STATUSES[code];
}

/** Where a WRONG_BROKER sends a request for this path. */
export function locationOf(refusal: Refusal, path: string, tls: boolean): string | undefined {
  const addr = hintOf(refusal);
  return addr && `${tls ? "https" : "http"}://${addr}${path.startsWith("/") ? path : "/"}`;
}

export function errorJson({ code, message, retryable }: Refusal): object {
  return { error: { code, message, retryable } };
}

/** A whole reply, for a connection that ends before it has made a request. */
export function closingReply(refusal: Refusal, status: number = statusOf(refusal)): string {
  const body = `${JSON.stringify(errorJson(refusal))}\n`;
  return [
    `HTTP/1.1 ${status} ${refusal.code}`,
    "Content-Type: application/json",
    `Content-Length: ${Buffer.byteLength(body)}`,
    "Connection: close",
    "",
    body,
  ].join("\r\n");
}
