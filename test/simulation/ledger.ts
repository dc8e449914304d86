import assert from "node:assert/strict";
import type { CatalogValues, StoredTopic } from "../../src/broker/catalog.js";
import { asBuffer, indexOf, readEntries, recordAt } from "../../src/store/segment.js";
import type { CatalogEntry, Changes, Chunk } from "../../src/store/store.js";
import { Reader } from "../../src/wire/reader.js";
import { findHeader, payloadOf, readRecord } from "../../src/wire/record.js";
import type { World } from "./world.js";

export interface Logged {
  /** Unique, so it identifies the record. */
  payload: string;
  key: string;
  bytes: number;
  atMs: number;
}

export interface Cursor {
  offset: number;
  /** Where it has been. */
  visited: Set<number>;
  /** Seeks that were asked for, and have not been seen to move it. */
  seeks: number;
}

/** One topic, from creation to deletion. */
export class Book {
  readonly records: Logged[] = [];
  /** Every retention that it has had. */
  readonly settings: StoredTopic[] = [];
  /** By queue id. */
  readonly cursors = new Map<number, Cursor>();
  /** The queue's id, for each seek that is not yet answered. It may wait behind an unsubscribe and a new subscribe. */
  readonly seeking: number[] = [];
  first = 0;
  /** An operator has asked for a trim this far. */
  trimAsked = 0;
  /** Matching records that subscriptions passed over, since the last restart. */
  missed = 0;
  deleted = false;
}

interface Arrival {
  queueId: number;
  payload: string;
  sequence: number;
  refused: boolean;
}

/** Audits what topics write, commit by commit, so that a state which a crash could leave is never wrong. */
export class Ledger {
  /** By topic id. */
  readonly books = new Map<number, Book>();
  readonly homes = new Map<string, Book>();
  /** Messages that came from a topic and are still stored, by sequence number. */
  readonly fed = new Map<number, Arrival>();
  /** The ids of the queues that subscribe, and of their dead letters. */
  readonly queueIds = new Set<number>();
  private readonly named = new Map<string, Book>();
  /** The wall clock may since have jumped back. */
  latestWallMs = 0;

  constructor(private readonly world: World) {}

  audit({ catalog, chunks, segments, removed, trims }: Changes): void {
    const arrivals = segments.flatMap((segment) => this.arrivalsIn(segment));
    for (const arrival of arrivals) this.fed.set(arrival.sequence, arrival);
    for (const entry of catalog) this.note(entry, arrivals);
    for (const chunk of chunks) this.append(chunk);
    for (const sequence of removed) {
      const letter = this.fed.get(sequence);
      this.fed.delete(sequence);
      if (!letter?.refused) continue;
      const at = arrivals.findIndex(
        (a) => a.payload === letter.payload && a.queueId === letter.queueId && !a.refused,
      );
      if (at === -1) continue;
      arrivals.splice(at, 1);
      this.world.note("record rerouted");
    }
    assert.deepEqual(arrivals, [], "records enter a queue without their cursor moving");
    for (const { topicId, before } of trims) {
      const { first, deleted } = this.books.get(topicId) as Book;
      assert(deleted || before <= first, "records that are kept are deleted");
    }
  }

  private arrivalsIn({ id, count, entries, records }: Changes["segments"][number]): Arrival[] {
    const arrivals: Arrival[] = [];
    readEntries(id, 2 ** count - 1, entries, ({ queueId, sequence, cipherKeyId, unrouted }) => {
      if (!this.queueIds.has(queueId)) return;
      const record = this.open(recordAt(asBuffer(records), indexOf(sequence)) as Uint8Array, cipherKeyId);
      const payload = payloadOf(record).toString();
      assert(
        cipherKeyId !== 0 || this.homes.get(payload)?.settings[0].keys.length === 0,
        `${payload} is in plaintext`,
      );
      // Dead letters have the id after their queue's.
      arrivals.push({ queueId: queueId - Number(!!unrouted), payload, sequence, refused: !!unrouted });
    });
    return arrivals;
  }

  private open(bytes: Uint8Array, cipherKeyId: number): Buffer {
    return cipherKeyId === 0 ? asBuffer(bytes) : this.world.broker.core.cipher.open(asBuffer(bytes));
  }

  private append({ topicId, firstOffset, count, atMs, records, cipherKeyId }: Chunk): void {
    const book = this.books.get(topicId) as Book;
    assert.equal(firstOffset, book.records.length, "offsets have a gap");
    assert(atMs >= (book.records.at(-1)?.atMs ?? 0), "the times of records fall");
    assert.equal(
      cipherKeyId,
      book.settings.at(-1)?.keys.at(-1)?.keyId ?? 0,
      "a chunk has the wrong encryption key",
    );
    for (const reader = new Reader(this.open(records, cipherKeyId)); reader.remaining > 0; ) {
      const record = readRecord(reader);
      const payload = payloadOf(record).toString();
      assert(!this.homes.has(payload), `${payload} is logged twice`);
      this.homes.set(payload, book);
      book.records.push({
        payload,
        key: findHeader(record, Buffer.from("key")) as string,
        bytes: record.length,
        atMs,
      });
    }
    assert.equal(book.records.length, firstOffset + count);
  }

  private note({ kind, name, value }: CatalogEntry, arrivals: Arrival[]): void {
    if (!["topic", "queue", "log-tail", "subscription"].includes(kind)) return;
    const parsed = value && JSON.parse(value);
    const [topicId, queueId] = name.split(":").map(Number);
    if (kind === "queue" && parsed && name.startsWith("fed")) this.queueIds.add(parsed.id);
    if (kind === "topic") this.configure(name, parsed);
    const book = this.books.get(topicId) as Book;
    if (kind === "log-tail" && parsed) this.trim(book, parsed.first);
    if (kind === "subscription") this.move(book, queueId, parsed, arrivals);
  }

  private configure(name: string, stored: StoredTopic | undefined): void {
    if (!stored) {
      (this.named.get(name) as Book).deleted = true;
      this.world.note("topic deleted");
      return;
    }
    const book = this.books.get(stored.id) ?? new Book();
    book.settings.push(stored);
    this.books.set(stored.id, book);
    this.named.set(name, book);
  }

  private trim(book: Book, first: number): void {
    assert(first >= book.first && first <= book.records.length, `the first offset goes to ${first}`);
    if (first > Math.max(book.first, book.trimAsked)) {
      const from = book.records.slice(first - 1);
      const bytes = from.reduce((sum, record) => sum + record.bytes, 0);
      const due = ({ retainMs, retainBytes }: StoredTopic) =>
        (retainMs > 0 && from[0].atMs + retainMs <= this.latestWallMs) ||
        (retainBytes > 0 && bytes > retainBytes);
      assert(book.settings.some(due), `${from[0].payload} is removed too soon`);
      this.world.note("retention");
    }
    book.first = first;
  }

  private move(
    book: Book,
    queueId: number,
    value: CatalogValues["subscription"] | undefined,
    arrivals: Arrival[],
  ): void {
    const cursor = book.cursors.get(queueId);
    if (!value) book.cursors.delete(queueId);
    else if (!cursor) {
      const seeks = book.seeking.filter((id) => id === queueId).length;
      book.cursors.set(queueId, { offset: value.cursor, visited: new Set([value.cursor]), seeks });
    }
    if (!value || !cursor) return;

    const { offset } = cursor;
    cursor.offset = value.cursor;
    cursor.visited.add(value.cursor);
    assert(value.cursor <= book.records.length, "a cursor is past the end");
    const due = book.records
      .slice(offset, value.cursor)
      .filter(
        ({ key }) => value.filters.length === 0 || value.filters.some((filter) => filter.value === key),
      );
    const own = arrivals.filter((a) => a.queueId === queueId && this.homes.get(a.payload) === book);
    // A redrive may share the commit, so other arrivals can lie between.
    let at = 0;
    const entered = own.filter(({ payload }) => payload === due[at]?.payload && ++at);
    if (value.cursor >= offset && entered.length === due.length) {
      for (const arrival of entered) {
        arrivals.splice(arrivals.indexOf(arrival), 1);
        this.world.note(arrival.refused ? "record refused" : "record fed");
      }
    } else if (cursor.seeks > 0) {
      // A step over trimmed records looks the same, and then the seek is still to come.
      if (value.cursor <= offset || value.cursor > book.first) cursor.seeks--;
      this.world.note("subscription moved");
    } else {
      assert(value.cursor > offset, `a cursor goes back from ${offset} to ${value.cursor}`);
      assert(
        value.cursor <= book.first,
        `of ${due.map(({ payload }) => payload)}, only ${at} enter in order`,
      );
      book.missed += due.length;
      this.world.note("records missed");
    }
  }
}
