import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { TcpProxy } from "../../test/support/tcp-proxy.js";
import { QUEUE, Traffic } from "../load/traffic.js";
import { judged, row } from "../report/row.js";
import { connect, FilaDriver } from "../systems/fila.js";
import { FilaServer } from "../systems/fila-server.js";
import { filaPostgres, startPostgres, storedIn } from "../systems/postgres.js";
import { type Sample, type Scenario, scaled, type Trial } from "./scenario.js";

const TARGET_SECONDS = { "kill -9": 3, SIGSTOP: 15, "a partition": 15 };
const BACKLOG = 100_000;

async function run(trial: Trial, fault: string): Promise<Sample> {
  const server = await startPostgres(trial);
  const proxy = await TcpProxy.start(server.url);
  const leader = await FilaDriver.start(trial, storedIn(proxy));
  const folder = join(trial.folder, "standby");
  mkdirSync(folder);
  const standby = await FilaServer.start({ ...trial, folder }, storedIn(server));
  await leader.createQueue(QUEUE);
  const traffic = new Traffic(leader, { payloadBytes: 100 });
  await traffic.fill(scaled(trial, BACKLOG));
  // The producers go on until the fault ends their connection.
  const producing = traffic.produce(() => 1).catch(() => {});
  await sleep(200);

  const startMs = performance.now();
  if (fault === "a partition") proxy.cut = true;
  else if (fault === "SIGSTOP") leader.server.daemon.child.kill("SIGSTOP");
  else await leader.server.daemon.stop("SIGKILL");
  await standby.daemon.logged(/"msg":"leading"/);
  const client = await connect(standby);
  await client.enqueue(QUEUE, { tenant: "first" }, "after the takeover");
  const seconds = (performance.now() - startMs) / 1000;

  await leader.server.daemon.stop("SIGKILL");
  await producing;
  const { depth } = await client.admin.getStats(QUEUE, { limit: 1 });
  const confirmed = traffic.ledger.confirmed + 1;
  if (depth < confirmed) throw new Error(`${confirmed} messages were confirmed, and ${depth} are left`);
  await client.close();
  await standby.daemon.stop("SIGKILL");
  await server.dispose();
  return { seconds };
}

export const failover: Scenario = {
  name: "failover",
  title: "From a leader's failure to the standby's first confirmed enqueue",
  cases: Object.keys(TARGET_SECONDS).map((name) => ({
    name,
    system: filaPostgres,
    run: (trial) => run(trial, name),
  })),
  report: (samples) =>
    Object.entries(TARGET_SECONDS).map(([name, seconds]) =>
      judged(row(`after ${name}`, samples.figure(name, "seconds"), "s"), "at most", seconds),
    ),
};
