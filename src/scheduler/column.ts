export const PAGE_BITS = 12;
export const PAGE_SLOTS = 1 << PAGE_BITS;
const MASK = PAGE_SLOTS - 1;

/**
 * One number per slot, zero until set. Pages appear on the first write, so a column that no message uses costs nothing,
 * and growing never copies. There are two classes so that each reads one kind of array and stays monomorphic.
 */
export interface Column {
  get(slot: number): number;
  set(slot: number, value: number): void;
  dropPage(page: number): void;
}

export class IntColumn implements Column {
  private readonly pages: (Int32Array | undefined)[] = [];

  get(slot: number): number {
    const index = slot >>> PAGE_BITS;
    const page = index < this.pages.length ? this.pages[index] : undefined;
    return page === undefined ? 0 : page[slot & MASK];
  }

  set(slot: number, value: number): void {
    const index = slot >>> PAGE_BITS;
    const page = index < this.pages.length ? this.pages[index] : undefined;
    if (page !== undefined) page[slot & MASK] = value;
    else if (value !== 0) place(this.pages, index, new Int32Array(PAGE_SLOTS))[slot & MASK] = value;
  }

  dropPage(page: number): void {
    place(this.pages, page, undefined);
  }
}

export class FloatColumn implements Column {
  private readonly pages: (Float64Array | undefined)[] = [];

  get(slot: number): number {
    const index = slot >>> PAGE_BITS;
    const page = index < this.pages.length ? this.pages[index] : undefined;
    return page === undefined ? 0 : page[slot & MASK];
  }

  set(slot: number, value: number): void {
    const index = slot >>> PAGE_BITS;
    const page = index < this.pages.length ? this.pages[index] : undefined;
    if (page !== undefined) page[slot & MASK] = value;
    else if (value !== 0) place(this.pages, index, new Float64Array(PAGE_SLOTS))[slot & MASK] = value;
  }

  dropPage(page: number): void {
    place(this.pages, page, undefined);
  }
}

function place<Page, Value extends Page | undefined>(
  pages: (Page | undefined)[],
  index: number,
  page: Value,
): Value {
  while (pages.length < index) pages.push(undefined);
  pages[index] = page;
  return page;
}
