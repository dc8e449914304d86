import { setTimeout } from "node:timers/promises";

/** `npm start` passes on a Ctrl-C that its child has had from the terminal already. */
const ECHO_MS = 200;

/**
 * Aborts on the first SIGINT or SIGTERM, with its name as the reason, so that a command can end well. A second
 * one exits at once.
 */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  let firstAtMs: number | undefined;
  const onSignal = (signal: NodeJS.Signals): void => {
    firstAtMs ??= performance.now();
    controller.abort(signal);
    // Not process.exit, which waits for threads that may be stuck on the disk.
    if (performance.now() - firstAtMs > ECHO_MS) process.removeAllListeners(signal).kill(process.pid, signal);
  };
  process.on("SIGINT", onSignal).on("SIGTERM", onSignal);
  return controller.signal;
}

/** Ends early, and without an error, when the signal aborts. */
export function pause(forMs: number, signal: AbortSignal): Promise<void> {
  return setTimeout(Math.max(0, Math.ceil(forMs)), undefined, { signal }).catch(() => {});
}

/** Undefined if the signal comes first. Promise.race would keep every call of a loop in memory. */
export function unlessAborted<Value>(signal: AbortSignal, work: Promise<Value>): Promise<Value | undefined> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => resolve(undefined);
    if (signal.aborted) onAbort();
    signal.addEventListener("abort", onAbort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", onAbort));
  });
}
