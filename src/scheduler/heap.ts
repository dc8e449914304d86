/** An object's place in a Heap. Lowest `rank` comes first, then lowest `tie`. */
export class HeapNode<T> {
  rank = 0;
  tie = 0;
  heap: Heap<T> | undefined = undefined;
  child: HeapNode<T> | undefined = undefined;
  sibling: HeapNode<T> | undefined = undefined;
  /** The parent of a first child, else the previous sibling. */
  before: HeapNode<T> | undefined = undefined;

  constructor(readonly owner: T) {}

  leave(): void {
    this.heap?.remove(this);
  }
}

/** A pairing heap: adding is constant time, any node can leave, and an empty or one-node heap needs no array. */
export class Heap<T> {
  top: HeapNode<T> | undefined = undefined;

  get first(): T | undefined {
    return this.top?.owner;
  }

  /** Takes the node from whichever heap held it. */
  put(node: HeapNode<T>, rank: number, tie: number): void {
    node.leave();
    node.rank = rank;
    node.tie = tie;
    node.heap = this;
    this.top = this.top === undefined ? node : meld(this.top, node);
  }

  remove(node: HeapNode<T>): void {
    const { before, sibling } = node;
    const rest = meldAll(node.child);
    node.heap = node.child = node.sibling = node.before = undefined;
    if (before === undefined) {
      this.top = rest;
      return;
    }
    if (before.child === node) before.child = sibling;
    else before.sibling = sibling;
    if (sibling !== undefined) sibling.before = before;
    if (rest !== undefined) this.top = meld(this.top as HeapNode<T>, rest);
  }
}

export function precedes<T>(a: HeapNode<T>, b: HeapNode<T>): boolean {
  return a.rank < b.rank || (a.rank === b.rank && a.tie < b.tie);
}

function meld<T>(a: HeapNode<T>, b: HeapNode<T>): HeapNode<T> {
  const parent = precedes(b, a) ? b : a;
  const child = parent === a ? b : a;
  child.sibling = parent.child;
  if (parent.child !== undefined) parent.child.before = child;
  child.before = parent;
  parent.child = child;
  parent.sibling = parent.before = undefined;
  return parent;
}

/** Pairs siblings left to right, then melds the pairs right to left. */
function meldAll<T>(first: HeapNode<T> | undefined): HeapNode<T> | undefined {
  let pairs: HeapNode<T> | undefined;
  for (let node = first; node !== undefined; ) {
    const partner: HeapNode<T> | undefined = node.sibling;
    const following: HeapNode<T> | undefined = partner?.sibling;
    const pair = partner === undefined ? node : meld(node, partner);
    pair.sibling = pairs;
    pairs = pair;
    node = following;
  }
  if (pairs === undefined) return undefined;
  let root = pairs;
  for (let pair = pairs.sibling; pair !== undefined; ) {
    const following: HeapNode<T> | undefined = pair.sibling;
    root = meld(root, pair);
    pair = following;
  }
  root.sibling = root.before = undefined;
  return root;
}
