import type { Database, Statement } from "better-sqlite3";
import type { Changes, Chunk } from "../store.js";

/** The table of topics' logs. */
export class Chunks {
  private readonly put: Statement;
  private readonly trim: Statement;
  private readonly from: Statement;

  constructor(db: Database) {
    this.put = db.prepare("INSERT INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?)");
    this.trim = db.prepare(
      "DELETE FROM chunks WHERE topic_id = :topicId AND first_offset < :before AND first_offset + count <= :before",
    );
    this.from = db.prepare(
      `SELECT topic_id AS topicId, first_offset AS firstOffset, count, at_ms AS atMs, start_bytes AS startBytes,
              cipher_key_id AS cipherKeyId, records
       FROM chunks WHERE topic_id = :topicId AND first_offset + count > :offset AND first_offset >=
         (SELECT max(first_offset) FROM chunks WHERE topic_id = :topicId AND first_offset <= :offset)
       ORDER BY first_offset`,
    );
  }

  apply({ chunks, trims }: Changes): void {
    for (const { topicId, firstOffset, count, atMs, startBytes, cipherKeyId, records } of chunks) {
      this.put.run(topicId, firstOffset, count, atMs, startBytes, cipherKeyId, records);
    }
    for (const trim of trims) this.trim.run(trim);
  }

  read(topicId: number, offset: number, maxBytes: number): Chunk[] {
    const chunks: Chunk[] = [];
    let bytes = 0;
    for (const chunk of this.from.iterate({ topicId, offset }) as Iterable<Chunk>) {
      chunks.push(chunk);
      bytes += chunk.records.length;
      if (bytes > maxBytes) break;
    }
    return chunks;
  }
}
