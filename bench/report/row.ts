import type { System } from "../systems/system.js";
import type { Figure, Samples } from "./samples.js";

export interface Row extends Figure {
  label: string;
  unit: string;
  target?: string;
  verdict?: "met" | "MISSED" | "not judged";
  note?: string;
  /** Makes the row a bar in the chart. */
  bar?: { label: string; isPeer: boolean };
}

const COMPARISONS = {
  "at least": (value: number, bound: number): boolean => value >= bound,
  "at most": (value: number, bound: number): boolean => value <= bound,
  under: (value: number, bound: number): boolean => value < bound,
};

export function formatNumber(value: number): string {
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en-US", digits);
}

export function formatValue(value: number, unit: string): string {
  return formatNumber(value) + (/^[×%/]/.test(unit) ? unit : ` ${unit}`);
}

export function row(label: string, figure: Figure | number, unit: string): Row {
  return { label, ...(typeof figure === "number" ? { value: figure } : figure), unit };
}

/** The target's words and its verdict come from the same bound. */
export function judged(plain: Row, comparison: keyof typeof COMPARISONS, bound: number): Row {
  return {
    ...plain,
    target: `${comparison} ${formatValue(bound, plain.unit)}`,
    verdict: COMPARISONS[comparison](plain.value, bound) ? "met" : "MISSED",
  };
}

/** A bar for each system that ran, with its durability. */
export function systemRows(
  samples: Samples,
  systems: System[],
  metric: string,
  unit: string,
  suffix = "",
): Row[] {
  return systems
    .filter(({ name }) => samples.has(name))
    .map(({ name, label, durability, isPeer }) => ({
      ...row(label + suffix, samples.figure(name, metric), unit),
      note: durability,
      bar: { label, isPeer },
    }));
}
