import type { VNode } from "preact";
import type { Point } from "../data/history.js";
import type { Rates } from "../data/traffic.js";
import { amount, compact } from "../format.js";
import { Chart, COLORS, Plot, type Series } from "./chart.js";
import { Card } from "./layout.js";

const LINES: [name: keyof Rates, label: string, color: string][] = [
  ["acked", "Acked", COLORS[0]],
  ["enqueued", "Enqueued", COLORS[1]],
  ["nacked", "Nacked", COLORS[3]],
];

function lines(rates: Point<Rates>[]): { timesMs: number[]; series: Series[] } {
  return {
    timesMs: rates.map(({ atMs }) => atMs),
    series: LINES.map(([name, label, color]) => ({
      label,
      color,
      values: rates.map(({ value }) => value?.[name] ?? null),
    })),
  };
}

export function Throughput({ rates }: { rates: Point<Rates>[] }): VNode {
  return (
    <Card title="Throughput" note="Messages a second">
      <Chart
        {...lines(rates)}
        kind="lines"
        label="Messages a second over time"
        tick={compact}
        format={amount}
        empty="Measuring…"
      />
    </Card>
  );
}

export function AckTrend({ rates }: { rates: Point<Rates>[] }): VNode {
  const { timesMs, series } = lines(rates);
  return <Plot timesMs={timesMs} series={series.slice(0, 1)} kind="spark" label="Acks over time" />;
}
