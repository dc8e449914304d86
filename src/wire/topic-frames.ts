/** FIBP 1.1's bodies for topics. A record to publish is written as a message is, with its topic for the queue. */
import type { LogPage, LogRecord, PublishResult, ReadRequest, ReadStart } from "./commands.js";
import { Refusal } from "./errors.js";
import { outcomeFields, readError, spareReplyFields, writeError } from "./fibp11-common.js";
import { Fields } from "./fields.js";
import type { Reader } from "./reader.js";
import { readRecord } from "./record.js";
import type { Writer } from "./writer.js";

const startFields = new Fields<ReadStart>("request", {
  offset: [1, "u64"],
  group: [2, "text"],
  from: [3, "text"],
  topicId: [4, "text"],
});
const pageFields = new Fields<Pick<LogPage, "topicId">>("reply", { topicId: [1, "text"] });
const commitFields = new Fields<Pick<OffsetCommit, "topicId">>("request", { topicId: [1, "text"] });

export function writePublishResult(writer: Writer, result: PublishResult): void {
  if (result instanceof Refusal) {
    writer.u8(0);
    writeError(writer, result);
    return;
  }
  writer.u8(1);
  writer.u64(result.offset);
  outcomeFields.write(writer, result.duplicate ? result : outcomeFields.none);
}

export function readPublishResult(reader: Reader): PublishResult {
  if (reader.u8() === 0) return readError(reader);
  return { offset: reader.u64(), duplicate: outcomeFields.read(reader).duplicate };
}

export function writeReadRequest(writer: Writer, request: ReadRequest): void {
  writer.str(request.topic);
  writer.u16(request.max);
  writer.u32(request.waitMs);
  startFields.write(writer, request);
}

export function readReadRequest(reader: Reader): ReadRequest {
  return { topic: reader.str(), max: reader.u16(), waitMs: reader.u32(), ...startFields.read(reader) };
}

function writeLogRecord(writer: Writer, { offset, publishedAtMs, record }: LogRecord): void {
  writer.u64(offset);
  writer.u64(publishedAtMs);
  spareReplyFields.write(writer, spareReplyFields.none);
  writer.bytes(record);
}

function readLogRecord(reader: Reader): LogRecord {
  const offset = reader.u64();
  const publishedAtMs = reader.u64();
  spareReplyFields.read(reader);
  return { offset, publishedAtMs, record: readRecord(reader) };
}

export function writeLogPage(writer: Writer, { nextOffset, missed, records, topicId }: LogPage): void {
  writer.u64(nextOffset);
  writer.u64(missed);
  writer.list(records, writeLogRecord);
  pageFields.write(writer, { topicId });
}

export function readLogPage(reader: Reader): LogPage {
  return {
    nextOffset: reader.u64(),
    missed: reader.u64(),
    records: reader.list(readLogRecord),
    ...pageFields.read(reader),
  };
}

export interface OffsetCommit {
  topic: string;
  group: string;
  offset: number;
  /** As in a read. */
  topicId?: string;
}

export function writeOffsetCommit(writer: Writer, { topic, group, offset, topicId }: OffsetCommit): void {
  writer.str(topic);
  writer.str(group);
  writer.u64(offset);
  commitFields.write(writer, { topicId });
}

export function readOffsetCommit(reader: Reader): OffsetCommit {
  return { topic: reader.str(), group: reader.str(), offset: reader.u64(), ...commitFields.read(reader) };
}
