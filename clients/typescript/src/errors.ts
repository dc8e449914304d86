import { type ErrorCode, Refusal } from "../../../src/wire/errors.js";

/** The broker's codes, and those of faults that only a client can see. */
export type FilaErrorCode = ErrorCode | "CONNECTION" | "TLS" | "OUTCOME_UNKNOWN" | "CLOSED";

/** Every error of the SDK is one of these. */
export class FilaError extends Error {
  override name = "FilaError";
  readonly code: FilaErrorCode;
  /** The call had no effect, and may succeed if made again later. */
  readonly retryable: boolean;

  constructor(code: FilaErrorCode, message: string, options: { retryable?: boolean; cause?: unknown } = {}) {
    super(message, options);
    this.code = code;
    this.retryable = options.retryable ?? false;
  }
}

export class QueueNotFoundError extends FilaError {
  override name = "QueueNotFoundError";
}

export class QueueAlreadyExistsError extends FilaError {
  override name = "QueueAlreadyExistsError";
}

/** There is no such message, or its lease has ended. */
export class MessageNotFoundError extends FilaError {
  override name = "MessageNotFoundError";
}

/** The code says whether the queue or only the fairness key is full. */
export class QueueFullError extends FilaError {
  override name = "QueueFullError";
}

export class AuthenticationError extends FilaError {
  override name = "AuthenticationError";
}

export class PermissionDeniedError extends FilaError {
  override name = "PermissionDeniedError";
}

/** The broker could not be reached, and the call had no effect. */
export class ConnectionError extends FilaError {
  override name = "ConnectionError";
}

/** The request was sent and never answered: it may or may not have taken effect. */
export class OutcomeUnknownError extends FilaError {
  override name = "OutcomeUnknownError";
}

const CLASSES: Partial<Record<ErrorCode, typeof FilaError>> = {
  QUEUE_NOT_FOUND: QueueNotFoundError,
  ALREADY_EXISTS: QueueAlreadyExistsError,
  NOT_LEASED: MessageNotFoundError,
  KEY_FULL: QueueFullError,
  QUEUE_FULL: QueueFullError,
  UNAUTHENTICATED: AuthenticationError,
  PERMISSION_DENIED: PermissionDeniedError,
};

export function toFilaError(error: unknown): FilaError {
  if (error instanceof FilaError) return error;
  if (!(error instanceof Refusal)) return new FilaError("INTERNAL", describe(error), { cause: error });
  const { code, message, retryable } = error;
  const missingMessage = code === "NOT_FOUND" && message.startsWith("message not found");
  const Class = missingMessage ? MessageNotFoundError : (CLASSES[code] ?? FilaError);
  return new Class(code, message, { retryable });
}

/** The request had no effect, and belongs with another broker or a later leader. */
export function isMisrouted({ code }: { code: string }): boolean {
  return code === "WRONG_BROKER" || code === "NO_LEADER";
}

export function invalidArgument(message: string): FilaError {
  return new FilaError("INVALID_ARGUMENT", message);
}

export function connectionError(message: string, cause?: unknown): FilaError {
  return new ConnectionError("CONNECTION", message, { retryable: true, cause });
}

export function clientClosed(): FilaError {
  return new FilaError("CLOSED", "the client is closed");
}

export function leaseLost(why: string): FilaError {
  return new MessageNotFoundError("NOT_LEASED", `the lease is lost: ${why}`);
}

/** The text of anything that can be thrown. */
export function describe(thrown: unknown): string {
  try {
    const message = (thrown as Error | undefined)?.message;
    if (typeof message === "string") return message || String(thrown);
    return typeof thrown === "object" ? JSON.stringify(thrown) : String(thrown);
  } catch {
    return "an error that cannot be shown as text";
  }
}

/** Runs a user's callback, whose failure must not break the client or go unhandled. */
export function notify(name: string, callback: () => unknown): void {
  new Promise((resolve) => resolve(callback())).catch((error: unknown) =>
    process.emitWarning(`${name} failed: ${describe(error)}`, "FilaWarning"),
  );
}
