export type Labels = Record<string, string | number>;

export interface Sample {
  value: number;
  labels?: Labels;
  metricName?: string;
}

export interface Family {
  name: string;
  type: "gauge" | "counter" | "histogram";
  help: string;
  samples(): Sample[];
}

/** By Prometheus's rule for names. */
export function typeOf(name: string): Family["type"] {
  return name.endsWith("_total") ? "counter" : "gauge";
}
