import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { api } from "../data/api.js";
import { ordinaryQueues, type QueueTraffic, type Traffic } from "../data/traffic.js";
import { amount } from "../format.js";
import { ask } from "../parts/dialog.js";
import { Button, Card, Figures, Heading } from "../parts/layout.js";
import { QueueStatus } from "../parts/queue-status.js";
import { Empty, Loaded } from "../parts/states.js";
import { type Column, Filter, PagedTable } from "../parts/table.js";
import { AckTrend, Throughput } from "../parts/throughput.js";
import { link } from "../route.js";
import type { PageProps } from "./page.js";
import { QueuePage } from "./queue/queue.js";
import { isFollowingSteps, Welcome } from "./welcome.js";

const COLUMNS: Column<QueueTraffic>[] = [
  {
    title: "Queue",
    cell: ({ info }) => (
      <a class="name" href={link(["queues", info.name])}>
        {info.name}
      </a>
    ),
  },
  { title: "Status", cell: ({ info }) => <QueueStatus {...info} /> },
  { title: "Pending", look: "number", cell: ({ info }) => amount(info.pending) },
  { title: "In flight", look: "number minor", cell: ({ info }) => amount(info.inFlight) },
  { title: "Delayed", look: "number minor", cell: ({ info }) => amount(info.delayed) },
  { title: "Keys", look: "number minor", cell: ({ info }) => amount(info.activeFairnessKeys) },
  { title: "Consumers", look: "number minor", cell: ({ info }) => amount(info.activeConsumers) },
  {
    title: "Dead letters",
    look: "number",
    cell: ({ info, deadLetters }) =>
      deadLetters > 0 ? (
        <a class="alarming" href={link(["queues", info.name, "dead-letters"])}>
          {amount(deadLetters)}
        </a>
      ) : (
        "0"
      ),
  },
  { title: "Enqueued/s", look: "number minor", cell: ({ rates }) => amount(rates.at(-1)?.value?.enqueued) },
  { title: "Acked/s", look: "number", cell: ({ rates }) => amount(rates.at(-1)?.value?.acked) },
  { title: "Trend", look: "minor", cell: ({ rates }) => <AckTrend rates={rates} /> },
];

function askForQueue(): void {
  ask({
    title: "New queue",
    fields: [
      { name: "name", label: "Name", required: true, placeholder: "jobs" },
      {
        name: "keyHeader",
        label: "Key header",
        placeholder: "tenant",
        hint: "The header that holds each message's fairness key. Optional.",
      },
    ],
    action: "Create",
    async run({ name, keyHeader }) {
      await api.createQueue(name, { keyHeader });
      return `Created ${name}`;
    },
  });
}

function Overview({ traffic, charted }: { traffic: Traffic; charted: boolean }): VNode {
  const [filter, setFilter] = useState("");
  const queues = ordinaryQueues(traffic);
  const shown = queues.filter(({ info }) => info.name.toLowerCase().includes(filter.toLowerCase()));
  const total = (of: (queue: QueueTraffic) => number): string =>
    amount(queues.reduce((sum, queue) => sum + of(queue), 0));
  const rates = traffic.rates.at(-1)?.value;
  return (
    <>
      <Figures
        figures={[
          ["Enqueued", amount(rates?.enqueued), "/s"],
          ["Acked", amount(rates?.acked), "/s"],
          ["Pending", total(({ info }) => info.pending)],
          ["In flight", total(({ info }) => info.inFlight)],
          ["Consumers", total(({ info }) => info.activeConsumers)],
          ["Dead letters", total(({ deadLetters }) => deadLetters)],
        ]}
      />
      {charted && <Throughput rates={traffic.rates} />}
      <Card title="All queues" actions={<Filter label="Filter queues" onChange={setFilter} />}>
        {shown.length > 0 ? (
          <PagedTable columns={COLUMNS} rows={shown} rowKey={({ info }) => info.name} />
        ) : (
          <Empty title="No queue matches" />
        )}
      </Card>
    </>
  );
}

export function QueuesPage(props: PageProps): VNode {
  const [queue] = props.path;
  if (queue !== undefined) return <QueuePage key={queue} {...props} />;
  return (
    <>
      <Heading
        title="Queues"
        actions={
          <Button look="primary" icon="plus" onClick={askForQueue}>
            New queue
          </Button>
        }
      />
      <Loaded reading={props.traffic}>
        {(traffic) => (
          <>
            {traffic.queues.size > 0 && <Overview traffic={traffic} charted={!isFollowingSteps(traffic)} />}
            {isFollowingSteps(traffic) && (
              <Welcome auth={props.health.auth} begun={traffic.queues.size > 0} />
            )}
          </>
        )}
      </Loaded>
    </>
  );
}
