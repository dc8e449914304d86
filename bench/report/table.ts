import { formatNumber, formatValue, type Row } from "./row.js";

const HEADINGS = ["", "result", "range", "target", "note"];
const RESULT_COLUMN = 1;

/** The headings and the rows, without the columns that would be empty. */
function cells(rows: Row[]): string[][] {
  const body = rows.map(({ label, value, unit, range, target, verdict, note }) => [
    label,
    formatValue(value, unit),
    range?.map(formatNumber).join(" to ") ?? "",
    target ? `${target}: ${verdict}` : "",
    note ?? "",
  ]);
  return [HEADINGS, ...body].map((line) => line.filter((_, column) => body.some((other) => other[column])));
}

export function terminalTable(rows: Row[]): string {
  const lines = cells(rows);
  const pad = (cell: string, column: number): string => {
    const width = Math.max(...lines.map((line) => line[column].length));
    return column === RESULT_COLUMN ? cell.padStart(width) : cell.padEnd(width);
  };
  return lines.map((line) => `  ${line.map(pad).join("  ")}`.trimEnd()).join("\n");
}

export function markdownTable(rows: Row[]): string {
  const [headings, ...body] = cells(rows);
  const rule = headings.map((_, column) => (column === RESULT_COLUMN ? "--:" : "---"));
  return [headings, rule, ...body].map((line) => `| ${line.join(" | ")} |`).join("\n");
}
