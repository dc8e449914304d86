import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import type { ConfigEntry, PerThrottleKeyStats } from "../../wire/proto.generated.js";
import { api } from "../data/api.js";
import { usePoll } from "../data/poll.js";
import { ordinaryQueues } from "../data/traffic.js";
import { UNKNOWN } from "../format.js";
import { Button, Heading } from "../parts/layout.js";
import type { Column } from "../parts/table.js";
import {
  askForRate,
  BucketLevel,
  type Limit,
  THROTTLE_PREFIX,
  ThrottlePause,
} from "../parts/throttle-controls.js";
import { Entries, RemoveEntry } from "./config.js";
import type { PageProps } from "./page.js";

const BUCKETS_READ = 1000;

function limitOf({ key, value }: ConfigEntry): Limit {
  const [ratePerSecond, burst] = value.split(",").map(Number);
  return { key: key.slice(THROTTLE_PREFIX.length), ratePerSecond, burst };
}

function columns(buckets: Map<string, PerThrottleKeyStats>): Column<ConfigEntry>[] {
  return [
    { title: "Throttle key", cell: (entry) => <span class="name">{limitOf(entry).key}</span> },
    { title: "Rate/s", look: "number", cell: (entry) => limitOf(entry).ratePerSecond },
    {
      title: "Tokens",
      cell: (entry) => {
        const bucket = buckets.get(limitOf(entry).key);
        if (bucket) return <BucketLevel bucket={bucket} />;
        return <span class="note">{entry.key.endsWith("*") ? "A bucket for each key" : UNKNOWN}</span>;
      },
    },
    {
      title: "Actions",
      look: "actions",
      cell: (entry) => {
        const limit = limitOf(entry);
        const { key } = limit;
        return (
          <>
            {!key.endsWith("*") && (
              <ThrottlePause throttleKey={key} paused={Boolean(buckets.get(key)?.pausedForMs)} />
            )}
            <Button look="quiet" subject={key} onClick={() => askForRate(limit)}>
              Set rate
            </Button>
            <RemoveEntry
              entryKey={entry.key}
              name={key}
              effect="Messages that wait for it are released at once, unless another setting covers the key."
            />
          </>
        );
      },
    },
  ];
}

export function ThrottlesPage({ traffic }: PageProps): VNode {
  // Every queue's stats list the configured buckets, and the one with the fewest keys costs least to ask.
  const queues = traffic.data ? ordinaryQueues(traffic.data).map(({ info }) => info) : [];
  const kept = useRef<string | undefined>(undefined);
  // Staying with one queue for as long as it exists keeps the levels from blinking.
  if (!queues.some(({ name }) => name === kept.current)) {
    kept.current = queues.sort((a, b) => a.activeFairnessKeys - b.activeFairnessKeys).at(0)?.name;
  }
  const source = kept.current;
  const stats = usePoll(source === undefined ? undefined : () => api.stats(source, BUCKETS_READ), [source]);
  const buckets = new Map(stats.data?.perThrottleStats.map((bucket) => [bucket.key, bucket]));
  return (
    <>
      <Heading
        title="Throttles"
        note="Token buckets, shared by all queues. A message is delivered only when each of its throttle keys has a token."
        actions={
          <Button look="primary" icon="plus" onClick={() => askForRate()}>
            New throttle
          </Button>
        }
      />
      <Entries
        title="Limits"
        prefix={THROTTLE_PREFIX}
        columns={columns(buckets)}
        empty="A throttle key with no setting is unlimited. An on_enqueue hook gives messages their throttle keys."
      />
    </>
  );
}
