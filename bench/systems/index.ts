import { bullmq } from "./bullmq.js";
import { fila, filaNormal } from "./fila.js";
import { jetstream } from "./jetstream.js";
import { pgBoss } from "./pg-boss.js";
import { filaPostgres } from "./postgres.js";
import { rabbitmq } from "./rabbitmq.js";
import type { System } from "./system.js";

export const PEERS: System[] = [jetstream, rabbitmq, bullmq];
export const SYSTEMS: System[] = [fila, filaNormal, ...PEERS];
export const POSTGRES_SYSTEMS: System[] = [filaPostgres, pgBoss];
