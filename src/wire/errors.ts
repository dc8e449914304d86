/** Each error's number on the wire, and whether the same request may succeed later. */
const ERRORS = {
  QUEUE_NOT_FOUND: [1, false],
  STORAGE: [2, true],
  HOOK_REFUSED: [3, false],
  PERMISSION_DENIED: [4, false],
  NOT_LEASED: [16, false],
  INVALID_ARGUMENT: [17, false],
  LIMIT_EXCEEDED: [18, false],
  ALREADY_EXISTS: [19, false],
  NOT_FOUND: [20, false],
  UNAUTHENTICATED: [21, false],
  KEY_FULL: [22, true],
  QUEUE_FULL: [23, true],
  UNAVAILABLE: [24, true],
  PROTOCOL: [25, false],
  UNSUPPORTED: [26, false],
  INTERNAL: [27, false],
  ENCRYPTION: [28, false],
  TOPIC_NOT_FOUND: [29, false],
  GROUP_BUSY: [30, true],
  WRONG_BROKER: [31, true],
  NO_LEADER: [32, true],
} as const;

export type ErrorCode = keyof typeof ERRORS;

const BY_NUMBER = new Map<number, ErrorCode>(
  Object.entries(ERRORS).map(([code, [number]]) => [number, code as ErrorCode]),
);

export function errorNumber(code: ErrorCode): number {
  return ERRORS[code][0];
}

/** A newer broker may send a number that this side does not know. */
export function errorCode(number: number): ErrorCode {
  return BY_NUMBER.get(number) ?? "INTERNAL";
}

/** A request, or one item of it, that the broker turns down. */
export class Refusal extends Error {
  readonly code: ErrorCode;
  readonly retryable: boolean;

  constructor(code: ErrorCode, message: string, retryable: boolean = ERRORS[code][1]) {
    // A refusal is an answer, not a fault, and a stack trace would cost more than serving the message.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = stackTraceLimit;
    this.code = code;
    this.retryable = retryable;
  }
}

/** Keeps a peer's text short where an error quotes it. */
export function excerpt(text: string): string {
  return text.length > 260 ? `${text.slice(0, 260)}…` : text;
}

// FIBP 1.0 clients classify errors by these phrases.

export function queueNotFound(name: string, why = ""): Refusal {
  return new Refusal("QUEUE_NOT_FOUND", `queue not found: ${excerpt(name)}${why && ` (${why})`}`);
}

export function topicNotFound(name: string, why = ""): Refusal {
  return new Refusal("TOPIC_NOT_FOUND", `topic not found: ${excerpt(name)}${why && ` (${why})`}`);
}

export function messageNotFound(id: string, code: "NOT_LEASED" | "NOT_FOUND", why = ""): Refusal {
  return new Refusal(code, `message not found: ${excerpt(id)}${why && ` (${why})`}`);
}

/** The `HOST:PORT` that a WRONG_BROKER sends the client to. */
export function hintOf({ code, message }: { code: string; message: string }): string | undefined {
  return code === "WRONG_BROKER" ? message.slice("leader_hint:".length) : undefined;
}

export function invalid(message: string): Refusal {
  return new Refusal("INVALID_ARGUMENT", message);
}

export function overLimit(what: string, size: number, limit: number, name = ""): Refusal {
  return new Refusal(
    "LIMIT_EXCEEDED",
    `${what} is ${size}, over the limit of ${limit}${name && ` (${name})`}`,
  );
}
