/** Runs changes in turn, so that each is checked against the outcome of the one before. */
export class OneAtATime {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(change: () => Promise<T>): Promise<T> {
    const result = this.last.then(change);
    this.last = result.catch(() => {});
    return result;
  }
}
