import { useEffect, useMemo, useState } from "preact/hooks";
import { Cell } from "./cell.js";
import { RequestError } from "./request.js";

const POLL_MS = 1000;
/** A costly answer is asked for less often, so that each takes about a tenth of the broker's time. */
const REST_FACTOR = 10;
const LONGEST_REST_MS = 10_000;

export interface Reading<Data> {
  data?: Data;
  error?: RequestError;
}

const refreshes = new Cell(0);

/** Makes everything on the screen ask again now. */
export function refresh(): void {
  refreshes.set(refreshes.value + 1);
}

/** Asks one request at a time, and not at all while the tab is hidden. Returns the way to stop. */
function poll<Data>(
  load: () => Promise<Data>,
  everyMs: number,
  report: (reading: Reading<Data>) => void,
): () => void {
  let timer: number | undefined;
  let last: Reading<Data> = {};
  let lastTookMs = 0;
  let running = false;
  let stale = false;
  let stopped = false;

  async function ask(): Promise<void> {
    clearTimeout(timer);
    stale = running;
    if (running || document.hidden) return;
    running = true;
    const startedAtMs = performance.now();
    try {
      last = { data: await load() };
    } catch (thrown) {
      const error = thrown instanceof RequestError ? thrown : new RequestError("INTERNAL", String(thrown));
      // Old figures are worth showing through an outage, but not after a refusal.
      last = { error, data: error.code === "DISCONNECTED" ? last.data : undefined };
    }
    running = false;
    if (stopped) return;
    report(last);
    const tookMs = performance.now() - startedAtMs;
    // One slow answer is more likely a busy browser than a costly request.
    const restMs = Math.min(LONGEST_REST_MS, Math.min(tookMs, lastTookMs) * REST_FACTOR);
    lastTookMs = tookMs;
    timer = setTimeout(ask, stale ? 0 : Math.max(everyMs, restMs));
  }

  const stopListening = refreshes.listen(ask);
  document.addEventListener("visibilitychange", ask);
  void ask();
  return () => {
    stopped = true;
    clearTimeout(timer);
    stopListening();
    document.removeEventListener("visibilitychange", ask);
  };
}

/** Keeps a reading fresh. `subject` lists all that `load` depends on; with no `load`, nothing is asked. */
export function usePoll<Data>(
  load: (() => Promise<Data>) | undefined,
  subject: unknown[],
  everyMs: number = POLL_MS,
): Reading<Data> {
  const current = useMemo(() => ({ load }), subject);
  const [latest, setLatest] = useState<{ of?: object; reading: Reading<Data> }>({ reading: {} });
  useEffect(
    () => current.load && poll(current.load, everyMs, (reading) => setLatest({ of: current, reading })),
    [current, everyMs],
  );
  return latest.of === current ? latest.reading : {};
}
