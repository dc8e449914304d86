import { Chain, Link } from "../../scheduler/chain.js";
import type { Chunk } from "../../store/store.js";

/** What the objects around one cached chunk take. */
const OVERHEAD_BYTES = 500;

class Cached {
  readonly link = new Link<Cached>(this);
  /** Among those of its topic. */
  readonly sibling = new Link<Cached>(this);

  constructor(readonly chunk: Chunk) {}
}

/** The latest chunks of all topics, so that whoever keeps up with a topic never reads the disk. */
export class RecentChunks {
  private readonly oldestFirst = new Chain<Cached>();
  private readonly byTopic = new Map<number, Chain<Cached>>();
  private bytes = 0;

  constructor(private readonly limitBytes: number) {}

  add(chunks: readonly Chunk[]): void {
    for (const chunk of chunks) {
      const cached = new Cached(chunk);
      const siblings = this.byTopic.get(chunk.topicId) ?? new Chain<Cached>();
      this.byTopic.set(chunk.topicId, siblings);
      siblings.push(cached.sibling);
      this.oldestFirst.push(cached.link);
      this.bytes += chunk.records.length + OVERHEAD_BYTES;
    }
    while (this.bytes > this.limitBytes) this.dropOldest();
  }

  /** As `Store.readLog`, or undefined when the offset is not here. */
  from(topicId: number, offset: number, maxBytes: number): Chunk[] | undefined {
    const siblings = this.byTopic.get(topicId);
    if (!siblings?.first || siblings.first.chunk.firstOffset > offset) return undefined;
    let link = siblings.tail;
    while (link && link.owner.chunk.firstOffset > offset) link = link.before;
    const chunks: Chunk[] = [];
    for (let bytes = 0; link && bytes <= maxBytes; link = link.after) {
      chunks.push(link.owner.chunk);
      bytes += link.owner.chunk.records.length;
    }
    return chunks;
  }

  private dropOldest(): void {
    const { chunk, sibling } = this.oldestFirst.shift() as Cached;
    sibling.leave();
    this.bytes -= chunk.records.length + OVERHEAD_BYTES;
    if (!this.byTopic.get(chunk.topicId)?.first) this.byTopic.delete(chunk.topicId);
  }
}
