import { type TestContext, test } from "vitest";
import type { BrokerProcess } from "../support/broker-process.js";
import { Ledger, untilClosed, work } from "../support/ledger.js";
import { createDatabase, PASSWORD, PostgresServer } from "../support/postgres.js";
import { OP } from "../support/raw-client.js";
import { TcpProxy } from "../support/tcp-proxy.js";
import { hint, PATIENTLY, sceneOf } from "./scene.js";

// A small cache makes deliveries read what was written.
const TOML = "[store]\ncache_bytes = 100000";
const LEADING = /^leading$/;

/** Resolves in the midst of the load, which goes on until its connections close. */
async function underLoad(context: TestContext, leader: BrokerProcess) {
  const { expect } = context;
  const { client } = sceneOf(context);
  const ledger = new Ledger();
  const [consumer, ...producers] = await Promise.all([0, 0, 1].map((minor) => client(leader, { minor })));
  await consumer.create("q", { 3: 600_000, 33: "key" });
  await consumer.consume("q", 20);
  const busy = producers.map((producer) => untilClosed(() => ledger.produce(producer, 20)));
  while (ledger.acked.size < 200) await work(ledger, consumer);
  // Settlements that arrive after the term are refused, which breaks no promise.
  const broken = () => ledger.broken.filter((text) => !text.includes("has no leader"));
  const ended = Promise.allSettled([...busy, untilClosed(() => work(ledger, consumer))]);
  return {
    ended,
    async audit(successor: BrokerProcess) {
      await ended;
      const last = await client(successor, { minor: 0 });
      await ledger.produce(last, 1);
      await last.consume("q", 1000);
      while ((await last.stats("q")).depth > 0) await work(ledger, last);
      expect({ broken: broken(), lost: [...ledger.owed] }).toEqual({ broken: [], lost: [] });
      expect(JSON.stringify([leader.logs, successor.logs])).not.toContain(PASSWORD);
    },
  };
}

async function pair(context: TestContext, url: string, leaderUrl = url) {
  const { broker } = sceneOf(context);
  return [await broker(leaderUrl, {}, TOML), await broker(url, {}, TOML)];
}

async function proxied({ onTestFinished }: TestContext) {
  const url = await createDatabase();
  const proxy = await TcpProxy.start(url);
  onTestFinished(() => proxy.close());
  return { url, proxy };
}

async function pointsTo(context: TestContext, from: BrokerProcess, to: BrokerProcess) {
  const client = sceneOf(context).client;
  const answer = async () => (await client(from)).stats("q").catch((error) => error.message);
  await context.expect.poll(answer, PATIENTLY).toMatch(hint(to));
}

test.concurrent("a frozen leader is replaced, and once thawed it confirms and delivers nothing", async (context) => {
  const { expect } = context;
  const [leader, standby] = await pair(context, await createDatabase());
  const clients = await Promise.all([1, 2, 3].map(() => sceneOf(context).client(leader)));
  const [holder, producer, consumer] = clients;
  await holder.create("idle", { 3: 600_000 });
  await holder.enqueue("idle", ["held", "waiting"]);
  await holder.consume("idle", 1);
  const leases = await holder.take(1);
  const load = await underLoad(context, leader);
  leader.child.kill("SIGSTOP");
  await standby.logged(LEADING);

  // These wait in its sockets, and it may read them before any timer fires.
  const late = [
    holder.settle(OP.EXTEND, leases),
    holder.settle(OP.ACK, leases),
    producer.enqueue("idle", ["late"]),
    consumer.consume("idle", 10),
  ];
  leader.child.kill("SIGCONT");
  expect((await Promise.allSettled(late)).map(({ status }) => status)).toEqual(Array(4).fill("rejected"));
  await Promise.all(clients.map(({ closed }) => closed));
  expect(clients.flatMap(({ deliveries }) => deliveries)).toEqual([]);
  await load.audit(standby);
  expect((await (await sceneOf(context).client(standby)).stats("idle")).depth).toBe(2);
  await pointsTo(context, leader, standby);
});

test.concurrent("a leader that is cut off stops, is replaced, and comes back as a standby", async (context) => {
  const { url, proxy } = await proxied(context);
  const [leader, standby] = await pair(context, url, proxy.url);
  const load = await underLoad(context, leader);
  proxy.cut = true;
  await leader.logged(/no longer the leader/);
  await standby.logged(LEADING);
  await load.audit(standby);
  proxy.cut = false;
  await pointsTo(context, leader, standby);
  context.expect(await leader.stop()).toBe(0);
});

test.concurrent("kill -9 of the leader loses nothing", async (context) => {
  const [leader, standby] = await pair(context, await createDatabase());
  const load = await underLoad(context, leader);
  await leader.stop("SIGKILL");
  context.expect(await standby.logged(LEADING)).toMatchObject({ epoch: 2 });
  await load.audit(standby);
});

test.concurrent("a broker rides out a crash and a restart of PostgreSQL", async (context) => {
  const server = await PostgresServer.start();
  context.onTestFinished(() => server.dispose());
  const broker = await sceneOf(context).broker(server.url, {}, TOML);
  const load = await underLoad(context, broker);
  for (const signal of ["SIGQUIT", "SIGINT"] as const) {
    const from = broker.logs.length;
    await server.stop(signal);
    await broker.logged(/no longer the leader/, from);
    const client = await sceneOf(context).client(broker);
    await context.expect(client.stats("q")).rejects.toMatchObject({ code: 32, retryable: true });
    await server.start();
    await broker.logged(LEADING, from);
  }
  await load.audit(broker);
});

test.concurrent("a commit whose reply is lost is neither confirmed nor refused", async (context) => {
  const { expect } = context;
  const { broker, client } = sceneOf(context);
  const { proxy } = await proxied(context);
  const leader = await broker(proxy.url);
  const producer = await client(leader);
  await producer.create("q");
  const from = leader.logs.length;
  proxy.loseReplyTo("in doubt");
  await expect(producer.enqueue("q", ["in doubt"])).rejects.toThrow(/^closed: $/);
  await leader.logged(LEADING, from);
  const consumer = await client(leader);
  await consumer.consume("q", 10);
  expect(await consumer.take(1)).toMatchObject([{ payload: "in doubt" }]);
});
