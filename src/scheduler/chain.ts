/** An object's place in a Chain. */
export class Link<T> {
  chain: Chain<T> | undefined = undefined;
  before: Link<T> | undefined = undefined;
  after: Link<T> | undefined = undefined;

  constructor(readonly owner: T) {}

  leave(): void {
    const { chain, before, after } = this;
    if (chain === undefined) return;
    if (before === undefined) chain.head = after;
    else before.after = after;
    if (after === undefined) chain.tail = before;
    else after.before = before;
    this.chain = this.before = this.after = undefined;
  }
}

/** A first-in, first-out list from which any member can leave in constant time. */
export class Chain<T> {
  head: Link<T> | undefined = undefined;
  tail: Link<T> | undefined = undefined;

  get first(): T | undefined {
    return this.head?.owner;
  }

  /** Moves the link to the end, from wherever it was. */
  push(link: Link<T>): void {
    link.leave();
    link.chain = this;
    link.before = this.tail;
    if (this.tail === undefined) this.head = link;
    else this.tail.after = link;
    this.tail = link;
  }

  /** Adds the link at the end unless it is here already. */
  include(link: Link<T>): void {
    if (link.chain !== this) this.push(link);
  }

  shift(): T | undefined {
    const { head } = this;
    head?.leave();
    return head?.owner;
  }
}
