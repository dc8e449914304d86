import type { VNode } from "preact";
import { amount, duration, percent, UNKNOWN } from "../../format.js";
import { Chart } from "../../parts/chart.js";
import { Card, Figures } from "../../parts/layout.js";
import { Throughput } from "../../parts/throughput.js";
import { KeyDetail } from "./key-detail.js";
import { Buckets, Keys } from "./keys.js";
import { shareSeries } from "./shares.js";
import type { TabProps } from "./tab.js";

export function OverviewTab(props: TabProps): VNode {
  const { queue, stats, shares, traffic, query } = props;
  const rates = traffic?.rates.at(-1)?.value;
  const key = query.get("key");
  return (
    <>
      <Figures
        figures={[
          ["Enqueued", amount(rates?.enqueued), "/s"],
          ["Acked", amount(rates?.acked), "/s"],
          ["Pending", amount(stats.pending)],
          ["In flight", amount(stats.inFlight)],
          ["Delayed", amount(stats.delayed)],
          ["Oldest pending", stats.pending > 0 ? duration(stats.oldestPendingMs) : UNKNOWN],
        ]}
      />
      <div class="pair">
        <Card title="Share of deliveries" note="By fairness key">
          <Chart
            kind="shares"
            label="Each fairness key's share of deliveries over time"
            timesMs={shares.points.map(({ atMs }) => atMs)}
            series={shareSeries(queue, shares)}
            tick={percent}
            format={percent}
            empty="No deliveries yet"
          />
        </Card>
        <Throughput rates={traffic?.rates ?? []} />
      </div>
      {key !== null && <KeyDetail key={key} queue={queue} fairnessKey={key} />}
      <Keys {...props} />
      {stats.throttleCount > 0 && <Buckets {...props} />}
    </>
  );
}
