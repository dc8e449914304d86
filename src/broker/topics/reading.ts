import { checkKey, checkRange } from "../../wire/checks.js";
import type { LogPage, LogRecord, ReadRequest } from "../../wire/commands.js";
import { excerpt, invalid, overLimit, Refusal, topicNotFound } from "../../wire/errors.js";
import { MAX_BATCH_ITEMS } from "../../wire/limits.js";
import type { Core } from "../core.js";
import type { Session } from "../stream.js";
import { recordMissing, unfitRecord } from "./log.js";
import { Group, type Topic } from "./topic.js";
import type { Topics } from "./topics.js";

export const PAGE_BYTES = 256 * 1024;
/** An offset, a time and a count of fields. */
const RECORD_OVERHEAD_BYTES = 17;
const MAX_GROUPS = 10_000;
const LONGEST_WAIT_MS = 3600 * 1000;

/** Reading a topic's log directly, and the groups that remember where their readers got to. */
export class Reading {
  constructor(
    private readonly core: Core,
    private readonly topics: Topics,
  ) {}

  /** Starts at the request's offset, else the group's, else `from`, else the earliest record. */
  async read(session: Session, request: ReadRequest): Promise<LogPage> {
    const { max, waitMs, offset, from = "earliest" } = request;
    const topic = this.same(request.topic, request.topicId);
    checkRange("max", max, 1, MAX_BATCH_ITEMS);
    checkRange("wait_ms", waitMs, 0, LONGEST_WAIT_MS);
    checkRange("offset", offset, 0, Number.MAX_SAFE_INTEGER);
    const group = request.group === undefined ? undefined : this.join(session, topic, request.group);
    // A seek, or the last reader's commit, may be on its way to the disk. Whoever asked hears of its failure.
    if (group && offset === undefined) await this.core.journal.sync().catch(() => {});
    const asked = topic.checkOffset(offset ?? group?.nextOffset ?? (await topic.locate(from)));
    if (asked === topic.nextOffset && waitMs > 0) await this.follow(session, topic, asked, waitMs);

    for (;;) {
      if (topic.deleted) throw topicNotFound(topic.name);
      const start = Math.max(asked, topic.firstOffset);
      const page = { missed: start - asked, topicId: topic.uuid };
      if (start === topic.nextOffset) return { records: [], nextOffset: start, ...page };
      const records = this.fitted(await topic.log.read(start, max === 1 ? 0 : PAGE_BYTES), max);
      if (records.length > 0) return { records, nextOffset: start + records.length, ...page };
      // Unless a trim got there first.
      if (topic.firstOffset <= start && !topic.deleted) throw recordMissing(start);
    }
  }

  /** Notes that the group has dealt with the record at `offset`, and with all before it. */
  async commit(
    session: Session,
    name: string,
    group: string,
    offset: number,
    topicId?: string,
  ): Promise<void> {
    const topic = this.same(name, topicId);
    checkRange("offset", offset, 0, Number.MAX_SAFE_INTEGER);
    if (offset >= topic.nextOffset) throw invalid(`${name} has no record at offset ${offset} yet`);
    await this.save(session, topic, group, offset + 1);
  }

  /** Resolves with the offset that the group reads next. */
  async seek(session: Session, name: string, group: string, to: string): Promise<number> {
    const topic = this.topics.get(name);
    const nextOffset = Math.max(await topic.locate(to), topic.firstOffset);
    await this.save(session, topic, group, nextOffset);
    return nextOffset;
  }

  async delete(session: Session, name: string, group: string): Promise<void> {
    const topic = this.topics.get(name);
    this.group(topic, group);
    await this.save(session, topic, group, undefined);
  }

  group(topic: Topic, name: string): Group {
    const group = topic.groups.get(name);
    if (!group) throw new Refusal("NOT_FOUND", `group not found: ${excerpt(name)}`);
    return group;
  }

  /** An offset from one topic means nothing in another that has taken its name. */
  private same(name: string, topicId: string | undefined): Topic {
    const topic = this.topics.get(name);
    if (topicId === undefined || topicId === topic.uuid) return topic;
    throw topicNotFound(name, "it was deleted, and another has its name");
  }

  /** A session reads for its groups until it closes. */
  private join(session: Session, topic: Topic, name: string): Group {
    const group = this.unclaimed(session, topic, name) ?? new Group();
    if (group.reader === session || session.closed) return group;
    group.reader = session;
    topic.groups.set(name, group);
    session.closers.add(() => {
      group.reader = undefined;
      if (group.nextOffset === undefined) topic.groups.delete(name);
    });
    return group;
  }

  private unclaimed(session: Session, topic: Topic, name: string): Group | undefined {
    checkKey("group name", name);
    const group = topic.groups.get(name);
    if (!group && topic.groups.size >= MAX_GROUPS)
      throw overLimit(`the number of groups of ${topic.name}`, topic.groups.size + 1, MAX_GROUPS);
    if (!group?.reader || group.reader === session) return group;
    throw new Refusal(
      "GROUP_BUSY",
      `the group ${name} of ${topic.name} has a live reader; stop that one first`,
    );
  }

  private save(session: Session, topic: Topic, name: string, nextOffset: number | undefined): Promise<void> {
    const { journal } = this.core;
    if (topic.deleted) throw topicNotFound(topic.name);
    this.unclaimed(session, topic, name);
    return journal.write([topic.groupEntry(name, nextOffset)], () => {
      // The deletion did not know of a group that is new.
      if (topic.deleted) journal.changes.catalog.push(topic.groupEntry(name, undefined));
      const group = topic.groups.get(name) ?? new Group();
      group.nextOffset = nextOffset;
      if (nextOffset === undefined && !group.reader) topic.groups.delete(name);
      else topic.groups.set(name, group);
    });
  }

  private follow(session: Session, topic: Topic, offset: number, waitMs: number): Promise<void> {
    const { pacer } = this.core;
    return new Promise((resolve) => {
      const finish = (): void => {
        timer.cancel();
        topic.followers.delete(check);
        session.closers.delete(finish);
        resolve();
      };
      const check = (): void => {
        if (topic.deleted || topic.draining || topic.nextOffset > offset || session.closed) finish();
      };
      const timer = pacer.timer(finish);
      timer.set(pacer.begin() + waitMs);
      topic.followers.add(check);
      session.closers.add(finish);
      check();
    });
  }

  /** A record that is larger than a page goes alone. */
  private fitted(records: LogRecord[], max: number): LogRecord[] {
    const refusal = records.length > 0 && unfitRecord(this.core, records[0]);
    if (refusal) throw refusal;
    let room = Math.min(PAGE_BYTES, this.core.settings.maxFrameBytes - 1024);
    const over = records.findIndex(({ record }, i) => {
      room -= record.length + RECORD_OVERHEAD_BYTES;
      return i === max || (room < 0 && i > 0);
    });
    return over === -1 ? records : records.slice(0, over);
  }
}
