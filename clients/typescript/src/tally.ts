import { mustBe } from "./checks.js";
import { type FilaError, toFilaError } from "./errors.js";
import type { Call } from "./request.js";

export interface Failure {
  ok: false;
  error: FilaError;
}

interface Tally<Reply, Success> {
  results: (Success | Failure)[];
  missing: number;
  present(reply: Reply): Success;
  finish(results: (Success | Failure)[]): void;
}

/** One item's place in the results. */
class Slot<Reply, Success> implements Call<Reply> {
  constructor(
    private readonly tally: Tally<Reply, Success>,
    private readonly index: number,
  ) {}

  resolve(reply: Reply): void {
    this.fill(this.tally.present(reply));
  }

  reject(error: FilaError): void {
    this.fill({ ok: false, error });
  }

  private fill(result: Success | Failure): void {
    const { tally } = this;
    tally.results[this.index] = result;
    if (--tally.missing === 0) tally.finish(tally.results);
  }
}

/** Submits each item, and resolves with a result for each, at the cost of one promise for them all. */
export function submitEach<Item, Reply, Success>(
  name: string,
  items: readonly Item[],
  submit: (item: Item, call: Call<Reply>) => void,
  present: (reply: Reply) => Success,
): Promise<(Success | Failure)[]> {
  return new Promise((finish) => {
    if (!Array.isArray(items)) throw mustBe(name, "an array", items);
    const tally = { results: new Array(items.length), missing: items.length, present, finish };
    if (items.length === 0) finish([]);
    for (let index = 0; index < items.length; index++) {
      const slot = new Slot(tally, index);
      try {
        submit(items[index], slot);
      } catch (error) {
        slot.reject(toFilaError(error));
      }
    }
  });
}
