import { once } from "node:events";
import { connect } from "node:net";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { FilaClient } from "../../clients/typescript/src/index.js";
import { BrokerProcess } from "../support/broker-process.js";
import { Cli } from "../support/cli.js";
import { createDatabase, POSTGRES_BIN } from "../support/postgres.js";
import { connectForTest, numbers, receiveOne, texts } from "../unit/sdk/support/scene.js";

// The tests share the cluster and wear it down in turn.
describe.skipIf(!POSTGRES_BIN)("on a cluster", () => {
  const brokers: BrokerProcess[] = [];
  let leader: BrokerProcess;
  let standby: BrokerProcess;
  let east: BrokerProcess;

  beforeAll(async () => {
    const url = await createDatabase();
    const start = async (shard: string) => {
      // A heartbeat passes before a standby hangs up.
      const toml = "[fibp]\nkeepalive_interval_secs = 1\n[limits]\nhandshake_timeout_ms = 1500";
      const env = { FILA_STORE_URL: url, FILA_STORE_SHARD: shard };
      const broker = await BrokerProcess.start({ env, toml });
      brokers.push(broker);
      return broker;
    };
    leader = await start("main");
    [standby, east] = await Promise.all([start("main"), start("east")]);
  }, 60_000);
  afterAll(() => Promise.all(brokers.map((broker) => broker.dispose())));

  async function drain(client: FilaClient, queue: string, limit: number) {
    const seen: string[] = [];
    const acks: Promise<void>[] = [];
    for await (const message of client.consume(queue, { limit, prefetch: 500 })) {
      seen.push(message.payload.toString());
      acks.push(message.ack());
    }
    await Promise.all(acks);
    return seen;
  }

  test("the CLI creates, lists and shows shards by way of a standby", async () => {
    const cli = new Cli(standby);
    await Promise.all([cli.ok("queue create far --shard east"), cli.ok("queue create near")]);
    const [list, status] = await Promise.all([cli.ok("queue list"), cli.ok("cluster status")]);
    expect(list).toMatch(/^NAME +SHARD .*\nfar +east .*\nfar.dlq +east .*\nnear +main /);
    expect(status).toMatch(new RegExp(`main +${leader.addr} +\\d+ +${standby.addr}`));
  });

  test("mixed batches reach their shards, each queue in order", async () => {
    const client = await connectForTest(standby.addr, { reconnect: false });
    const sent: Promise<unknown>[] = [];
    for (const payload of numbers(300)) {
      sent.push(client.enqueue("far", null, payload), client.enqueue("near", null, payload));
      if (sent.length % 20 === 0) await new Promise(setImmediate);
    }
    await Promise.all(sent);
    for (const queue of ["far", "near"]) expect(await drain(client, queue, 300)).toEqual(numbers(300));
  });

  test("a call made before close, a pull and an ack by id follow hints", async () => {
    const options = { reconnectWaitMs: 0 };
    const [producer, consumer, settler] = await Promise.all(
      [1, 2, 3].map(() => connectForTest(standby.addr, options)),
    );
    const [id] = await Promise.all([producer.enqueue("far", null, "late"), producer.close()]);
    expect((await receiveOne(consumer, "far")).id).toBe(id);
    await settler.ack("far", id);
    expect((await settler.admin.getStats("far")).depth).toBe(0);
  });

  test("topics, throttle pauses and transactions know their shards", async () => {
    const client = await connectForTest(leader.addr);
    await client.admin.createTopic("news", {}, { shard: "east" });
    expect(await client.publish("news", null, "one")).toBe(0);
    expect(await client.admin.listTopics()).toMatchObject([{ name: "news", shard: "east" }]);
    const other = await connectForTest(standby.addr);
    expect(texts([(await other.read("news").next()).value])).toEqual(["one"]);
    const crossing = other.transaction().enqueue("near", null, "").enqueue("far", null, "");
    await expect(crossing.commit()).rejects.toThrow(/different shards/);
    await client.admin.setConfig("throttle.mail", "1,1");
    await client.admin.pauseThrottle("mail", 60_000);
    for (const queue of ["near", "far"]) {
      const pausedForMs = async () => (await client.admin.getStats(queue)).perThrottleStats[0]?.pausedForMs;
      await expect.poll(pausedForMs, { timeout: 10_000 }).toBeGreaterThan(0);
    }
  });

  test("a standby that hangs up on an idle client is no loss", async () => {
    const losses: Error[] = [];
    const client = await connectForTest(standby.addr, {
      reconnect: false,
      onDisconnect: (error) => losses.push(error),
    });
    // This one came later, so the standby hangs up on it later.
    const [host, port] = standby.addr.split(":");
    await once(connect(Number(port), host).resume(), "close");
    await client.enqueue("near", null, "still here");
    expect(await drain(client, "near", 1)).toEqual(["still here"]);
    expect(losses).toEqual([]);
  });

  test("calls, a worker and a reader ride out kill -9 of the leader", async () => {
    const events: string[] = [];
    const client = await connectForTest(`${leader.addr}, ${standby.addr}`, {
      onDisconnect: () => events.push("down"),
      onReconnect: () => events.push("up"),
    });
    await client.admin.createTopic("log");
    const payloads = numbers(200);
    const worked = new Set<string>();
    client.work("near", ({ payload }) => void worked.add(payload.toString()), { concurrency: 50 });
    const read: string[] = [];
    const reading = (async () => {
      for await (const { payload } of client.read("log", { group: "g", limit: 200 }))
        read.push(payload.toString());
    })();
    const sent: Promise<unknown>[] = [];
    for (const payload of payloads) {
      const options = { dedupeKey: payload };
      sent.push(
        client.enqueue("near", null, payload, options),
        client.publish("log", null, payload, options),
      );
      if (payload === "50") await Promise.all(sent);
      if (payload === "100") await leader.stop("SIGKILL");
      else await new Promise(setImmediate);
    }
    await Promise.all([...sent, reading]);
    expect(read).toEqual(payloads);
    await expect.poll(() => worked.size, { timeout: 20_000 }).toBe(payloads.length);
    expect(events.slice(0, 2)).toEqual(["down", "up"]);
    expect((await client.admin.listQueues()).map(({ name }) => name)).toContain("near");
  });

  test("a shard with no leader is named, and holds up no other", async () => {
    await east.stop();
    const client = await connectForTest([east.addr, standby.addr], {
      reconnect: false,
      reconnectWaitMs: 300,
    });
    await expect(client.admin.listQueues()).rejects.toThrow(/the shard east/);
    const leaderOfEast = async () =>
      (await client.admin.getCluster()).shards.find(({ name }) => name === "east")?.leader;
    await expect.poll(leaderOfEast, { timeout: 20_000 }).toBe("");
    const noLeader = {
      code: "NO_LEADER",
      retryable: true,
      message: expect.stringContaining("the shard east"),
    };
    const results = await client.enqueueMany(["far", "near"].map((queue) => ({ queue, payload: "" })));
    expect(results).toMatchObject([{ ok: false, error: noLeader }, { ok: true }]);
    await expect(client.receive("far")).rejects.toMatchObject(noLeader);
    await expect(client.consume("far").next()).rejects.toMatchObject(noLeader);
  });
});
