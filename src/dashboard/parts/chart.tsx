import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import { useCell } from "../data/cell.js";
import { clockTime, UNKNOWN } from "../format.js";
import { theme } from "../theme.js";

/** Each stands out from both themes' backgrounds. */
export const COLORS = ["#5b6cf0", "#14a89a", "#eda128", "#e0609a", "#3aa9e8", "#9a6be0", "#86b53a"];
export const MUTED_COLOR = "#8d95a5";
const SHORTEST_SPAN_SECONDS = 60;

export interface Series {
  label: string;
  color: string;
  values: (number | null)[];
  href?: string;
}

interface PlotProps {
  timesMs: number[];
  series: Series[];
  /** `shares` stacks values that add up to 1. A `spark` has no axes. */
  kind: "lines" | "shares" | "spark";
  tick?: (value: number) => string;
  onPoint?: (index: number | undefined) => void;
}

function options(box: HTMLElement, { series, kind, tick = String, onPoint }: PlotProps): uPlot.Options {
  const { color, borderTopColor, fontFamily } = getComputedStyle(box);
  const show = kind !== "spark";
  const stacked = kind === "shares";
  const axis = { show, stroke: color, font: `11px ${fontFamily}`, ticks: { show: false } };
  return {
    width: box.clientWidth,
    height: box.clientHeight,
    padding: show ? [10, 26, 0, 0] : [2, 0, 2, 0],
    legend: { show: false },
    cursor: { show, y: false, drag: { x: false, y: false }, points: { show: false } },
    hooks: { setCursor: [({ cursor }) => onPoint?.(cursor.idx ?? undefined)] },
    scales: {
      x: {
        range: ({ data: [times] }) => {
          const end = times[times.length - 1] ?? 0;
          return [Math.min(times[0] ?? 0, end - SHORTEST_SPAN_SECONDS), end];
        },
      },
      y: { range: (_plot, _least, most) => [0, stacked ? 1 : Math.max(1, most * 1.1)] },
    },
    axes: [
      {
        ...axis,
        size: 28,
        space: 90,
        grid: { show: false },
        values: (_plot, ticks) => ticks.map((at) => clockTime(at * 1000)),
      },
      {
        ...axis,
        size: 46,
        space: 32,
        grid: { stroke: borderTopColor, width: 1 },
        values: (_plot, ticks) => ticks.map(tick),
      },
    ],
    series: [
      {},
      ...series.map(({ color: stroke }, index) => ({
        stroke,
        width: stacked ? 1 : 1.75,
        fill: stacked ? `${stroke}b8` : index === 0 ? `${stroke}1c` : undefined,
        points: { show: false },
      })),
    ],
    bands: stacked ? series.slice(1).map((_series, index) => ({ series: [index + 2, index + 1] })) : [],
  };
}

function columns({ timesMs, series, kind }: PlotProps): uPlot.AlignedData {
  const tops = timesMs.map(() => 0);
  const stack = (value: number | null, index: number): number | null => {
    tops[index] += value ?? 0;
    return value === null ? null : tops[index];
  };
  return [
    timesMs.map((atMs) => atMs / 1000),
    ...series.map(({ values }) => (kind === "shares" ? values.map(stack) : values)),
  ];
}

export function Plot(props: PlotProps & { label: string }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const look = `${useCell(theme)} ${props.series.map(({ color }) => color)}`;
  useLayoutEffect(() => {
    const element = box.current as HTMLElement;
    const made = new uPlot(options(element, props), columns(props), element);
    plot.current = made;
    const observer = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: element.clientHeight }),
    );
    observer.observe(element);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [look]);
  useLayoutEffect(() => plot.current?.setData(columns(props)), [props.timesMs.at(-1), look]);
  return <div class={`plot ${props.kind}`} role="img" aria-label={props.label} ref={box} />;
}

/** A plot with a legend, which gives the latest values or those under the pointer. */
export function Chart(
  props: PlotProps & { label: string; format: (value: number) => string; empty: string },
): VNode {
  const { timesMs, series, format, empty } = props;
  const [pointed, setPointed] = useState<number | undefined>(undefined);
  const index = Math.min(pointed ?? timesMs.length, timesMs.length - 1);
  const blank = series.every(({ values }) => values.every((value) => value === null));
  return (
    <div class="chart">
      <Plot {...props} onPoint={setPointed} />
      {blank && <p class="note blank">{empty}</p>}
      <ul class="legend">
        {series.map(({ label, color, values, href }) => (
          <li key={color}>
            <span class="swatch" style={{ background: color }} />
            {href ? (
              <a class="name" href={href} title={label}>
                {label}
              </a>
            ) : (
              <span>{label}</span>
            )}
            <b>{values[index] == null ? UNKNOWN : format(values[index])}</b>
          </li>
        ))}
        {pointed !== undefined && !blank && <li class="note">at {clockTime(timesMs[index])}</li>}
      </ul>
    </div>
  );
}
