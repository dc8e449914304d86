import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { GroupInfo, SubscriptionInfo } from "../../wire/proto.generated.js";
import { usePoll } from "../data/poll.js";
import { type TopicTraffic, topicsReader } from "../data/topics.js";
import { amount, duration, size } from "../format.js";
import { Badge, Card, Figures, Heading } from "../parts/layout.js";
import { Empty, Loaded } from "../parts/states.js";
import { type Column, Filter, PagedTable } from "../parts/table.js";
import { link } from "../route.js";

type Of<Row> = Row & { topic: string };

function retention({ config: { retainMs, retainBytes } = {} }: TopicTraffic): string {
  return (
    [retainMs && duration(retainMs), retainBytes && size(retainBytes)].filter(Boolean).join(" or ") ||
    "Forever"
  );
}

const TOPIC_COLUMNS: Column<TopicTraffic>[] = [
  { title: "Topic", cell: ({ name }) => <span class="name">{name}</span> },
  { title: "Retention", look: "minor", cell: retention },
  { title: "Records", look: "number", cell: (topic) => amount(topic.nextOffset - topic.firstOffset) },
  { title: "Size", look: "number", cell: ({ bytes }) => size(bytes) },
  { title: "Next offset", look: "number minor", cell: ({ nextOffset }) => amount(nextOffset) },
  { title: "Published/s", look: "number", cell: ({ publishRate }) => amount(publishRate) },
];

const OF_TOPIC: Column<{ topic: string }> = {
  title: "Topic",
  cell: ({ topic }) => <span class="name">{topic}</span>,
};

const CURSOR_COLUMNS: Column<SubscriptionInfo | GroupInfo>[] = [
  { title: "Next offset", look: "number minor", cell: ({ nextOffset }) => amount(nextOffset) },
  { title: "Lag", look: "number", cell: ({ lag }) => amount(lag) },
  {
    title: "Missed",
    look: "number",
    cell: ({ missed }) => <span class={missed > 0 ? "alarming" : undefined}>{amount(missed)}</span>,
  },
];

function subscriptionStatus({ obstacle, lag }: SubscriptionInfo): VNode {
  if (obstacle !== "") return <Badge tone="warning">Held up</Badge>;
  return <Badge tone="good">{lag > 0 ? "Feeding" : "Caught up"}</Badge>;
}

const SUBSCRIPTION_COLUMNS: Column<Of<SubscriptionInfo>>[] = [
  OF_TOPIC,
  {
    title: "Queue",
    cell: ({ queue }) => (
      <a class="name" href={link(["queues", queue])}>
        {queue}
      </a>
    ),
  },
  { title: "Status", cell: subscriptionStatus },
  { title: "Held up because", look: "minor", cell: ({ obstacle }) => obstacle },
  {
    title: "Filters",
    look: "minor",
    cell: ({ filters }) => filters.map(({ key, value }) => `${key}=${value}`).join(", "),
  },
  ...CURSOR_COLUMNS,
];

const GROUP_COLUMNS: Column<Of<GroupInfo>>[] = [
  OF_TOPIC,
  { title: "Group", cell: ({ name }) => <span class="name">{name}</span> },
  {
    title: "Status",
    cell: ({ hasReader }) => (
      <Badge tone={hasReader ? "good" : "plain"}>{hasReader ? "Reading" : "No reader"}</Badge>
    ),
  },
  ...CURSOR_COLUMNS,
];

function Overview({ topics }: { topics: TopicTraffic[] }): VNode {
  const [filter, setFilter] = useState("");
  const shown = topics.filter(({ name }) => name.toLowerCase().includes(filter.toLowerCase()));
  const subscriptions = shown.flatMap(({ name, subscriptions }) =>
    subscriptions.map((it) => ({ ...it, topic: name })),
  );
  const groups = shown.flatMap(({ name, groups }) => groups.map((it) => ({ ...it, topic: name })));
  const total = (of: (topic: TopicTraffic) => number): number =>
    topics.reduce((sum, topic) => sum + of(topic), 0);
  const rated = topics.some(({ publishRate }) => publishRate !== undefined);
  const largestLag = topics
    .flatMap((topic) => [...topic.subscriptions, ...topic.groups])
    .reduce((largest, { lag }) => Math.max(largest, lag), 0);
  return (
    <>
      <Figures
        figures={[
          ["Published", amount(rated ? total((topic) => topic.publishRate ?? 0) : undefined), "/s"],
          ["Records", amount(total((topic) => topic.nextOffset - topic.firstOffset))],
          ["Size", size(total((topic) => topic.bytes))],
          ["Subscriptions", amount(total((topic) => topic.subscriptions.length))],
          ["Largest lag", amount(largestLag)],
          ["Missed", amount(total((topic) => topic.counters.missed))],
        ]}
      />
      <Card title="All topics" actions={<Filter label="Filter topics" onChange={setFilter} />}>
        {shown.length > 0 ? (
          <PagedTable columns={TOPIC_COLUMNS} rows={shown} rowKey={({ name }) => name} />
        ) : (
          <Empty title="No topic matches" />
        )}
      </Card>
      {subscriptions.length > 0 && (
        <Card
          title="Subscriptions"
          note="Lag is the records still ahead. Missed ones left the topic before their turn."
        >
          <PagedTable
            columns={SUBSCRIPTION_COLUMNS}
            rows={subscriptions}
            rowKey={({ topic, queue }) => `${topic}/${queue}`}
          />
        </Card>
      )}
      {groups.length > 0 && (
        <Card title="Groups" note="Readers of the log itself, as of their last commit.">
          <PagedTable
            columns={GROUP_COLUMNS}
            rows={groups}
            rowKey={({ topic, name }) => `${topic}/${name}`}
          />
        </Card>
      )}
    </>
  );
}

export function TopicsPage(): VNode {
  const reading = usePoll(topicsReader(), []);
  return (
    <>
      <Heading title="Topics" note="Logs of records, which subscriptions feed into queues." />
      <Loaded reading={reading}>
        {(topics) =>
          topics.length > 0 ? (
            <Overview topics={topics} />
          ) : (
            <Card title="All topics">
              <Empty title="No topics yet">
                Make one with <code>fila topic create NAME</code>.
              </Empty>
            </Card>
          )
        }
      </Loaded>
    </>
  );
}
