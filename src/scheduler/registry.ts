const KEPT_IDS = 16_384;

/**
 * Gives short-lived objects small ids, to be kept in a column. A Map would do, but one that is always changing leaves a
 * trail of old tables that keeps its former values alive until a full collection.
 */
export class Registry<T> {
  size = 0;
  private readonly items: (T | undefined)[] = [];
  private freeIds: number[] = [];
  /** Room is given back each time the size has fallen to a quarter of this. */
  private peak = 0;

  add(item: T): number {
    const id = this.freeIds.pop() ?? this.items.length;
    this.items[id] = item;
    if (++this.size > this.peak) this.peak = this.size;
    return id;
  }

  get(id: number): T {
    return this.items[id] as T;
  }

  delete(id: number): void {
    this.items[id] = undefined;
    this.freeIds.push(id);
    if (--this.size * 4 < this.peak && this.items.length > KEPT_IDS) this.shrink();
  }

  private shrink(): void {
    const { items } = this;
    items.length = items.findLastIndex((item) => item !== undefined) + 1;
    // The lowest ids are used first from now on, so that the high ones can go next time.
    this.freeIds = [];
    for (let id = items.length - 1; id >= 0; id--) if (items[id] === undefined) this.freeIds.push(id);
    this.peak = this.size;
  }
}
