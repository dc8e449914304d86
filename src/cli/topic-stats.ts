/** `fila topic list` and `inspect`, for people. */
import type { GroupInfo, SubscriptionInfo, TopicInfo } from "../../clients/typescript/src/index.js";
import { aligned, type Columns, figure, table } from "./output.js";
import { section } from "./queue-stats.js";
import { formatRetention, formatSize } from "./topic-values.js";
import { formatDuration } from "./values.js";

export const TOPIC_COLUMNS: Columns<TopicInfo> = {
  NAME: (topic) => topic.name,
  RECORDS: (topic) => topic.nextOffset - topic.firstOffset,
  SIZE: (topic) => figure(formatSize(topic.bytes)),
  RETAIN: (topic) => formatRetention(topic.config),
  SUBSCRIPTIONS: (topic) => topic.subscriptions.length,
  GROUPS: (topic) => topic.groups.length,
  "MAX LAG": (topic) =>
    [...topic.subscriptions, ...topic.groups].reduce((most, { lag }) => Math.max(most, lag), 0),
  SHARD: (topic) => topic.shard,
};

const CURSOR_COLUMNS: Columns<SubscriptionInfo | GroupInfo> = {
  "NEXT OFFSET": (cursor) => cursor.nextOffset ?? "",
  LAG: (cursor) => cursor.lag,
  MISSED: (cursor) => cursor.missed,
};

const SUBSCRIPTION_COLUMNS: Columns<SubscriptionInfo> = {
  QUEUE: (subscription) => subscription.queue,
  ...CURSOR_COLUMNS,
  FILTERS: ({ filters }) => filters.map(({ key, value }) => `${key}=${value}`).join(" "),
  "HELD UP BECAUSE": (subscription) => subscription.obstacle,
};

export const GROUP_COLUMNS: Columns<GroupInfo> = {
  GROUP: (group) => group.name,
  ...CURSOR_COLUMNS,
  READER: (group) => (group.hasReader ? "live" : "none"),
};

function listing<Row>(title: string, rows: Row[], columns: Columns<Row>): string[] {
  return section(title, rows.length > 0 ? table(rows, columns) : []);
}

export function describeTopic(topic: TopicInfo): string[] {
  const { config, counters, firstOffset, nextOffset } = topic;
  const facts = [
    ["topic", topic.name],
    ["shard", topic.shard],
    ["records", `${nextOffset - firstOffset} (${formatSize(topic.bytes)})`],
    ["first offset", firstOffset],
    ["next offset", nextOffset],
    ["retain", formatRetention(config)],
    ["dedupe window", formatDuration(config?.dedupeWindowMs ?? 0)],
    ["encrypted", config?.encrypt ? "yes" : "no"],
  ];
  return [
    ...aligned(facts.filter(([, value]) => value !== "")),
    ...section("Since the broker started", aligned(Object.entries(counters), [false, true])),
    ...listing("Subscriptions", topic.subscriptions, SUBSCRIPTION_COLUMNS),
    ...listing("Groups", topic.groups, GROUP_COLUMNS),
  ];
}
