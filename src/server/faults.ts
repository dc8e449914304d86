import type { Log } from "../broker/environment.js";
import { Refusal } from "../wire/errors.js";

/** Anything but a Refusal is a fault of ours: the log gets the details, and the client does not. */
export function asRefusal(error: unknown, log: Log): Refusal {
  if (error instanceof Refusal) return error;
  log.error({ err: error }, "a request failed unexpectedly");
  return new Refusal("INTERNAL", "internal error; see the broker's log");
}
