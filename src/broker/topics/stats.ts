import type { GroupInfo, TopicInfo } from "../../wire/proto.generated.js";
import type { Group, Topic } from "./topic.js";

/** Records that are still in the log and lie ahead of the cursor. */
function lag(topic: Topic, cursor: number): number {
  return topic.nextOffset - Math.max(cursor, topic.firstOffset);
}

export function groupInfo(topic: Topic, name: string, { nextOffset, reader, missed }: Group): GroupInfo {
  return { name, nextOffset, lag: lag(topic, nextOffset ?? 0), missed, hasReader: reader !== undefined };
}

export function topicInfo(topic: Topic, shard: string): TopicInfo {
  const { retainMs, retainBytes, dedupeWindowMs, keys } = topic.stored;
  return {
    name: topic.name,
    shard,
    config: { retainMs, retainBytes, dedupeWindowMs, encrypt: keys.length > 0 },
    firstOffset: topic.firstOffset,
    nextOffset: topic.nextOffset,
    bytes: topic.retention.bytes,
    counters: { ...topic.counters },
    subscriptions: Array.from(
      topic.subscriptions.values(),
      ({ queue, cursor, filters, missed, obstacle }) => ({
        queue: queue.name,
        nextOffset: cursor,
        lag: lag(topic, cursor),
        filters: [...filters],
        missed,
        obstacle: lag(topic, cursor) > 0 ? obstacle : "",
      }),
    ),
    groups: Array.from(topic.groups, ([name, group]) => groupInfo(topic, name, group)),
  };
}
