/** Everything that the broker knows of the world, so that a simulation can stand in for it. */
export interface Environment {
  /** For leases, buckets and every other interval. */
  monotonicMs(): number;
  /** Whole Unix ms. Only for times that are stored or shown. */
  wallMs(): number;
  /** In [0, 1). */
  random(): number;
  /** Runs the task after the input that has already arrived. */
  defer(task: () => void): void;
  /** Returns a function that cancels the timer. It may fire early. */
  setTimer(afterMs: number, task: () => void): () => void;
}

/** The part of pino that the broker uses. */
export interface Log {
  info(details: object, message: string): void;
  warn(details: object, message: string): void;
  error(details: object, message: string): void;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const realEnvironment: Environment = {
  monotonicMs: () => performance.now(),
  wallMs: () => Date.now(),
  random: Math.random,
  defer: (task) => void setImmediate(task),
  setTimer(afterMs, task) {
    const timer = setTimeout(task, Math.min(Math.ceil(afterMs), LONGEST_TIMER_MS));
    return () => clearTimeout(timer);
  },
};
