import type { Sample } from "../scenarios/scenario.js";

/** By nearest rank. */
export function percentile(values: number[], percent: number): number {
  return values.toSorted((left, right) => left - right)[Math.ceil((values.length * percent) / 100) - 1];
}

export function median(values: number[]): number {
  const sorted = values.toSorted((left, right) => left - right);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export interface Figure {
  /** The median of the rounds. */
  value: number;
  /** The lowest and the highest, if there were several. */
  range?: [number, number];
}

/** What each case of a scenario measured in each round. */
export class Samples {
  private readonly cases = new Map<string, Sample[]>();

  add(name: string, sample: Sample): void {
    this.cases.set(name, [...this.of(name), sample]);
  }

  of(name: string): Sample[] {
    return this.cases.get(name) ?? [];
  }

  has(name: string): boolean {
    return this.cases.has(name);
  }

  figure(name: string, metric: string): Figure {
    const values = this.of(name).map((sample) => sample[metric]);
    if (values.length === 0 || !values.every(Number.isFinite))
      throw new Error(`${name} measured no ${metric}`);
    const value = median(values);
    return values.length > 1 ? { value, range: [Math.min(...values), Math.max(...values)] } : { value };
  }

  median(name: string, metric: string): number {
    return this.figure(name, metric).value;
  }
}
