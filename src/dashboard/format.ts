/** Stands for a figure that is not known. */
export const UNKNOWN = "–";

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const TIME_UNITS: [name: string, ms: number][] = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000],
];

export function amount(value: number | undefined): string {
  return value === undefined ? UNKNOWN : (value < 10 ? SMALL : WHOLE).format(value);
}

export function compact(value: number): string {
  return COMPACT.format(value);
}

export function size(bytes: number): string {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const rounded = Number(bytes.toPrecision(3));
  const power = Math.min(units.length - 1, Math.floor(Math.log10(rounded || 1) / 3));
  return `${rounded / 1000 ** power} ${units[power]}`;
}

export function counted(count: number, noun: string): string {
  return `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function percent(share: number | undefined): string {
  if (share === undefined) return UNKNOWN;
  return share > 0 && share < 0.001 ? "<0.1%" : `${amount(100 * share)}%`;
}

export function duration(ms: number | undefined): string {
  if (ms === undefined) return UNKNOWN;
  const unit = TIME_UNITS.find(([, unitMs]) => ms >= unitMs);
  return unit ? `${Number((ms / unit[1]).toFixed(1))} ${unit[0]}` : `${Math.round(ms)} ms`;
}

export function clockTime(atMs: number): string {
  return new Date(atMs).toLocaleTimeString("en-GB");
}

export function dateTime(iso: string): string {
  return new Date(iso).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
}
