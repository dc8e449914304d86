/** What Linux knows about another process. */
import { readFileSync } from "node:fs";

/** USER_HZ, which is the same on every architecture that Node runs on. */
const TICKS_PER_SECOND = 100;

export function rssMegabytes(pid: number, when: "now" | "peak"): number {
  const field = when === "peak" ? "VmHWM" : "VmRSS";
  const match = new RegExp(`^${field}:\\s+(\\d+) kB`, "m").exec(readFileSync(`/proc/${pid}/status`, "utf8"));
  if (!match) throw new Error(`process ${pid} has no ${field}; it has probably ended`);
  return (Number(match[1]) * 1024) / 1e6;
}

/** User and system time over all threads. */
export function cpuSeconds(pid: number): number {
  const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}
