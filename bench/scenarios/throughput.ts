import { runRate } from "../load/rate.js";
import { judged, type Row, row, systemRows } from "../report/row.js";
import type { Samples } from "../report/samples.js";
import { fila } from "../systems/fila.js";
import { PEERS, SYSTEMS } from "../systems/index.js";
import { casesFor, type Scenario } from "./scenario.js";

function againstFastest(samples: Samples): Row[] {
  const rate = ({ name }: { name: string }): number => samples.median(name, "rate");
  const peers = PEERS.filter(({ name }) => samples.has(name)).sort((left, right) => rate(right) - rate(left));
  if (peers.length === 0) return [];
  const ratio = judged(
    row(`Fila against ${peers[0].label}`, rate(fila) / rate(peers[0]), "×"),
    "at least",
    3,
  );
  if (peers.length === PEERS.length) return [{ ...ratio, note: "the fastest peer" }];
  const verdict = ratio.verdict === "met" ? "not judged" : ratio.verdict;
  return [{ ...ratio, verdict, note: "a peer that was skipped may be faster" }];
}

export const throughput: Scenario = {
  name: "throughput",
  title: "Enqueue to confirmed ack",
  chart: "Enqueue to confirmed ack, 1 KiB messages (more is better)",
  cases: casesFor(SYSTEMS, runRate),
  report(samples) {
    const rates = systemRows(samples, SYSTEMS, "rate", "/s");
    if (!samples.has(fila.name)) return rates;
    return [
      ...rates,
      ...againstFastest(samples),
      row("Fila's CPU a message, broker", samples.figure(fila.name, "brokerMicros"), "µs"),
      row("Fila's CPU a message, client", samples.figure(fila.name, "clientMicros"), "µs"),
    ];
  },
};
