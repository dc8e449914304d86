import type { TopicInfo } from "../../wire/proto.generated.js";
import { type Family, type Labels, typeOf } from "./metric-family.js";

type Measure<Item> = [name: string, help: string, read: (item: Item) => number | boolean];

function families<Item>(prefix: string, items: [Labels, Item][], measures: Measure<Item>[]): Family[] {
  return measures.map(([name, help, read]) => ({
    name: `fila_${prefix}_${name}`,
    type: typeOf(name),
    help,
    samples: () => items.map(([labels, item]) => ({ labels, value: Number(read(item)) })),
  }));
}

const CURSOR: Measure<{ lag: number; missed: number }>[] = [
  ["lag", "Records in the topic that it has yet to get to.", ({ lag }) => lag],
  ["missed_total", "Records removed before it got to them.", ({ missed }) => missed],
];

export function topicFamilies(topics: readonly TopicInfo[]): Family[] {
  const labelled = topics.map((it): [Labels, TopicInfo] => [{ topic: it.name }, it]);
  const within = <Item>(
    itemsOf: (topic: TopicInfo) => Item[],
    labelsOf: (item: Item) => Labels,
  ): [Labels, Item][] =>
    labelled.flatMap(([labels, topic]) =>
      itemsOf(topic).map((item): [Labels, Item] => [{ ...labels, ...labelsOf(item) }, item]),
    );
  const subscriptions = within(
    (topic) => topic.subscriptions,
    ({ queue }) => ({ queue }),
  );
  const groups = within(
    (topic) => topic.groups,
    ({ name }) => ({ group: name }),
  );
  return [
    ...families("topic", labelled, [
      ["records", "Records that are kept.", (topic) => topic.nextOffset - topic.firstOffset],
      ["bytes", "Size of the records that are kept.", (topic) => topic.bytes],
      ["first_offset", "Offset of the oldest record that is kept.", (topic) => topic.firstOffset],
      ["next_offset", "Offset of the next record to be published.", (topic) => topic.nextOffset],
      ["published_total", "Records accepted from publishers.", ({ counters }) => counters.published],
      [
        "deduplicated_total",
        "Publishes whose dedupe key was known.",
        ({ counters }) => counters.deduplicated,
      ],
      ["trimmed_total", "Records removed by retention or a trim.", ({ counters }) => counters.trimmed],
      [
        "missed_total",
        "Records missed, summed over subscriptions and groups.",
        ({ counters }) => counters.missed,
      ],
    ]),
    ...families("subscription", subscriptions, [
      ...CURSOR,
      ["blocked", "1 while something holds it up.", ({ obstacle }) => obstacle !== ""],
    ]),
    ...families("group", groups, [
      ...CURSOR,
      ["has_reader", "1 while it has a live reader.", ({ hasReader }) => hasReader],
    ]),
  ];
}
