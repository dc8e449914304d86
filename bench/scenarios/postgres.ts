import { runRate } from "../load/rate.js";
import { judged, row, systemRows } from "../report/row.js";
import { POSTGRES_SYSTEMS } from "../systems/index.js";
import { pgBoss } from "../systems/pg-boss.js";
import { filaPostgres } from "../systems/postgres.js";
import { casesFor, type Scenario } from "./scenario.js";

export const postgres: Scenario = {
  name: "postgres",
  title: "Enqueue to confirmed ack, on PostgreSQL",
  chart: "On PostgreSQL, 1 KiB messages (more is better)",
  cases: casesFor(POSTGRES_SYSTEMS, runRate),
  report(samples) {
    const rates = systemRows(samples, POSTGRES_SYSTEMS, "rate", "/s");
    if (rates.length < POSTGRES_SYSTEMS.length) return rates;
    const ratio = samples.median(filaPostgres.name, "rate") / samples.median(pgBoss.name, "rate");
    return [...rates, judged(row("Fila against pg-boss", ratio, "×"), "at least", 3)];
  },
};
