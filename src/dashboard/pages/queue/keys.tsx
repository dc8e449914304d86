import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import type {
  GetStatsResponse,
  PerFairnessKeyStats,
  PerThrottleKeyStats,
} from "../../../wire/proto.generated.js";
import { api } from "../../data/api.js";
import { type Reading, usePoll } from "../../data/poll.js";
import { amount, duration, percent } from "../../format.js";
import { MUTED_COLOR } from "../../parts/chart.js";
import { Badge, Button, Card, Level } from "../../parts/layout.js";
import { Empty, Loaded } from "../../parts/states.js";
import { type Column, PAGE_ROWS, RankedTable, usePaging } from "../../parts/table.js";
import { askForRate, BucketLevel, ThrottlePause } from "../../parts/throttle-controls.js";
import { keyLink } from "../../route.js";
import { askForOverrides, KeyPause } from "./key-detail.js";
import type { TabProps } from "./tab.js";

/** The first page comes with the queue's own poll, and only a later one needs another. */
function useStatsPage({ queue, stats }: TabProps, total: number): [Reading<GetStatsResponse>, pager: VNode] {
  const [offset, pager] = usePaging(total);
  const later = usePoll(offset > 0 ? () => api.stats(queue, PAGE_ROWS, offset) : undefined, [queue, offset]);
  // The old page stays until the new one comes, so that the pager does not jump from under the pointer.
  const shown = useRef<Reading<GetStatsResponse>>({});
  if (offset === 0) shown.current = { data: stats };
  else if (later.data || later.error) shown.current = later;
  return [shown.current, pager];
}

function keyColumns({ queue, shares }: TabProps): Column<PerFairnessKeyStats>[] {
  return [
    {
      title: "Key",
      cell: ({ key, paused }) => (
        <span class="row">
          <a class="name" href={keyLink(queue, key)} title={key}>
            {key}
          </a>
          {paused && <Badge tone="warning">Paused</Badge>}
        </span>
      ),
    },
    {
      title: "Share",
      cell: ({ key, activity }) => (
        <Level fraction={activity?.share ?? 0} color={shares.colors.get(key) ?? MUTED_COLOR}>
          {percent(activity?.share)}
        </Level>
      ),
    },
    { title: "Weight", look: "number minor", cell: ({ weight }) => amount(weight || undefined) },
    { title: "Pending", look: "number", cell: ({ pendingCount }) => amount(pendingCount) },
    { title: "In flight", look: "number minor", cell: ({ inFlight }) => amount(inFlight) },
    { title: "Delayed", look: "number minor", cell: ({ delayed }) => amount(delayed) },
    { title: "Wait p50", look: "number minor", cell: ({ activity }) => duration(activity?.waitP50Ms) },
    { title: "Wait p99", look: "number minor", cell: ({ activity }) => duration(activity?.waitP99Ms) },
    {
      title: "Actions",
      look: "actions",
      cell: (stats) => (
        <span class="minor">
          <KeyPause queue={queue} stats={stats} look="quiet" />
          <Button look="quiet" subject={stats.key} onClick={() => askForOverrides(queue, stats)}>
            Adjust
          </Button>
        </span>
      ),
    },
  ];
}

/** A key that is served at once seldom has a backlog, and would blink in and out. It is listed where there is room. */
function keyRows({ perKeyStats, keyCount, busiestKeys, config }: GetStatsResponse): PerFairnessKeyStats[] {
  if (perKeyStats.length < keyCount) return perKeyStats;
  const drained = busiestKeys.filter(({ key }) => !perKeyStats.some((row) => row.key === key));
  return [
    ...perKeyStats,
    ...drained.map((activity) => ({
      key: activity.key,
      activity,
      pendingCount: 0,
      inFlight: 0,
      delayed: 0,
      currentDeficit: 0,
      // It went with the key's last message.
      weight: 0,
      paused: false,
      maxInFlight: config.ordered ? 1 : (config.maxInFlightPerKey ?? 0),
      maxDepth: config.maxDepthPerKey ?? 0,
    })),
  ];
}

function Lookup({ queue }: { queue: string }): VNode {
  return (
    <form
      class="row"
      onSubmit={(event) => {
        event.preventDefault();
        location.assign(keyLink(queue, new FormData(event.currentTarget).get("key") as string));
      }}
    >
      <input
        type="search"
        name="key"
        required
        aria-label="Look up a key"
        placeholder="Look up a key"
        autocomplete="off"
        spellcheck={false}
      />
      <button type="submit" class="button">
        Why is it waiting?
      </button>
    </form>
  );
}

export function Keys(props: TabProps): VNode {
  const [page, pager] = useStatsPage(props, props.stats.keyCount);
  return (
    <Card title="Fairness keys" note="Largest backlog first" actions={<Lookup queue={props.queue} />}>
      <Loaded reading={page}>
        {(stats) =>
          stats.keyCount + stats.busiestKeys.length > 0 ? (
            <RankedTable columns={keyColumns(props)} rows={keyRows(stats)} rowKey={({ key }) => key} />
          ) : (
            <Empty title="No key has messages">
              A key is listed while it has a backlog, an override or recent deliveries.
            </Empty>
          )
        }
      </Loaded>
      {pager}
    </Card>
  );
}

const BUCKET_COLUMNS: Column<PerThrottleKeyStats>[] = [
  { title: "Throttle key", cell: ({ key }) => <span class="name">{key}</span> },
  { title: "Tokens", cell: (bucket) => <BucketLevel bucket={bucket} /> },
  {
    title: "Rate/s",
    look: "number minor",
    cell: ({ unlimited, ratePerSecond }) => (unlimited ? "Unlimited" : ratePerSecond),
  },
  { title: "Messages that need it", look: "number minor", cell: ({ messageCount }) => amount(messageCount) },
  {
    title: "Actions",
    look: "actions",
    cell: (bucket) => (
      <>
        <ThrottlePause throttleKey={bucket.key} paused={bucket.pausedForMs > 0} />
        <Button
          look="quiet"
          subject={bucket.key}
          onClick={() => askForRate(bucket.unlimited ? { key: bucket.key } : bucket)}
        >
          Set rate
        </Button>
      </>
    ),
  },
];

export function Buckets(props: TabProps): VNode {
  const [page, pager] = useStatsPage(props, props.stats.throttleCount);
  return (
    <Card title="Token buckets" note="Shared by all queues; those that this one needs most come first">
      <Loaded reading={page}>
        {({ perThrottleStats }) => (
          <RankedTable columns={BUCKET_COLUMNS} rows={perThrottleStats} rowKey={({ key }) => key} />
        )}
      </Loaded>
      {pager}
    </Card>
  );
}
