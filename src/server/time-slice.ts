import { setImmediate as nextTurn } from "node:timers/promises";

/** How long one client's work may keep the others waiting. */
export const SLICE_MS = 8;
/** Items between looks at the clock. Each may run a hook. */
const SLICE_ITEMS = 32;

export interface SlicedBatch<Result> {
  /** Defined when the batch had to pause: resolves once every item has been started. */
  started: Promise<unknown> | undefined;
  results: Promise<Result[]>;
}

/** Starts a batch's items in order, and lets other clients in between if that takes long. */
export function startInSlices<Item, Result>(
  items: readonly Item[],
  start: (slice: readonly Item[]) => Promise<Result[]>,
): SlicedBatch<Result> {
  if (items.length <= SLICE_ITEMS) return { started: undefined, results: start(items) };
  const parts: Promise<Result[]>[] = [];
  const startSome = (): Promise<unknown> | undefined => {
    const untilMs = performance.now() + SLICE_MS;
    for (let at = parts.length * SLICE_ITEMS; at < items.length; at += SLICE_ITEMS) {
      if (performance.now() > untilMs) return nextTurn().then(startSome);
      parts.push(start(items.slice(at, at + SLICE_ITEMS)));
    }
    return undefined;
  };
  const collect = async (): Promise<Result[]> => ([] as Result[]).concat(...(await Promise.all(parts)));
  const started = startSome();
  return { started, results: started ? started.then(collect) : collect() };
}
