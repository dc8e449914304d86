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

export const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** The one metric that a standby has too. */
export const LEADER = { name: "fila_leader", help: "1 while this broker leads, and 0 on a standby." };
