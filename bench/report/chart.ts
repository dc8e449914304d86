import { formatValue, type Row } from "./row.js";

export interface Panel {
  title: string;
  rows: Row[];
}

const WIDTH = 860;
const MARGIN = 28;
const BAR_LEFT = 400;
const BAR_WIDTH = 330;
const TITLE_HEIGHT = 34;
const ROW_HEIGHT = 38;
const PANEL_GAP = 22;

/** It has its own background, so it reads even where the page's theme is not the browser's. */
const STYLE = `
  text { font-family: system-ui, "Segoe UI", Helvetica, Arial, sans-serif; font-size: 14px; fill: #1f2328 }
  .title { font-size: 16px; font-weight: 600 }
  .strong { font-weight: 600 }
  .note { font-size: 11px; fill: #59636e }
  .card { fill: #ffffff; stroke: #d1d9e0 }
  .axis { stroke: #d1d9e0 }
  .fila { fill: #0969da }
  .peer { fill: #9aa4af }
  @media (prefers-color-scheme: dark) {
    text { fill: #f0f6fc }
    .note { fill: #9198a1 }
    .card { fill: #0d1117; stroke: #3d444d }
    .axis { stroke: #3d444d }
    .fila { fill: #4493f8 }
    .peer { fill: #656c76 }
  }`;

function text(x: number, y: number, kind: string, content: string): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}"${kind && ` class="${kind}"`}>${escaped}</text>`;
}

function drawBar({ bar, value, unit, note = "" }: Row, top: number, largest: number): string[] {
  const width = Math.max(2, Math.round((BAR_WIDTH * value) / largest));
  const [kind, weight] = bar?.isPeer ? ["peer", ""] : ["fila", "strong"];
  return [
    text(MARGIN, top + 15, weight, bar?.label ?? ""),
    text(MARGIN, top + 29, "note", note),
    `<rect x="${BAR_LEFT}" y="${top + 7}" width="${width}" height="22" rx="2" class="${kind}"/>`,
    text(BAR_LEFT + width + 8, top + 23, weight, formatValue(value, unit)),
  ];
}

/** Bars on a linear scale from zero, a panel for each scenario. */
export function drawChart(panels: Panel[]): string {
  const parts: string[] = [];
  let top = MARGIN - 4;
  for (const { title, rows } of panels) {
    const bars = rows.filter(({ bar }) => bar);
    const largest = Math.max(...bars.map(({ value }) => value));
    parts.push(text(MARGIN, top + 18, "title", title));
    top += TITLE_HEIGHT;
    parts.push(`<path d="M${BAR_LEFT - 0.5} ${top}v${bars.length * ROW_HEIGHT}" class="axis"/>`);
    parts.push(...bars.flatMap((row, index) => drawBar(row, top + index * ROW_HEIGHT, largest)));
    top += bars.length * ROW_HEIGHT + PANEL_GAP;
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${top}" viewBox="0 0 ${WIDTH} ${top}" role="img">`,
    "<title>Fila beside its peers</title>",
    `<style>${STYLE}\n</style>`,
    `<rect x="0.5" y="0.5" width="${WIDTH - 1}" height="${top - 1}" rx="8" class="card"/>`,
    ...parts,
    "</svg>\n",
  ].join("\n");
}
