import { execFileSync, spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { BrokerProcess, ON_POSTGRES } from "../support/broker-process.js";
import { cat, frame, list, record, str } from "../support/raw-bytes.js";
import { codes, numbered, OP, payloads, RawClient } from "../support/raw-client.js";
import { scratchBroker, scratchFolder } from "../support/scratch.js";
import { HOUR_MS, WallClock } from "../support/wall-clock.js";

test("SIGTERM answers what it started, says GOAWAY, exits with 0 and costs no attempts", async () => {
  const broker = await scratchBroker();
  const [consumer, producer] = [
    await RawClient.open(broker.addr),
    await RawClient.open(broker.addr, { minor: 1 }),
  ];
  const speechless = new RawClient(broker.addr);
  await producer.create("q");
  await producer.enqueue("q", numbered(5));
  await consumer.consume("q", 5);
  await consumer.take(5);

  const batches = numbered(200).map(() => producer.enqueue("q", numbered(200)).catch(() => []));
  await batches[0];
  expect(await broker.stop()).toBe(0);
  for (const client of [consumer, producer, speechless])
    expect(await client.goodbye()).toContain("shutting down");
  const confirmed = codes((await Promise.all(batches)).flat()).filter((code) => code === 0).length;

  await broker.start();
  const after = await RawClient.open(broker.addr);
  expect((await after.stats("q")).depth).toBe(5 + confirmed);
  await after.consume("q", 5);
  expect(await after.take(5)).toMatchObject(numbered(5).map((payload) => ({ payload, attempts: 0 })));
});

describe.skipIf(ON_POSTGRES || spawnSync("prlimit", ["--version"]).error)(
  "a failing write (skipped without prlimit)",
  () => {
    const limitFiles = ({ child }: BrokerProcess, bytes: number | "unlimited") =>
      execFileSync("prlimit", [`--pid=${child.pid}`, `--fsize=${bytes}:`]);

    test("gives STORAGE, confirms nothing falsely and recovers without a restart", async () => {
      const broker = await scratchBroker();
      const client = await RawClient.open(broker.addr, { minor: 1 });
      await client.create("q");
      await client.enqueue("q", ["acked", "kept"]);
      await client.consume("q", 1);
      const held = await client.take(1);

      limitFiles(broker, 1);
      const storage = { code: 2, retryable: true };
      expect(await client.enqueue("q", ["small"], { 6: "once" })).toMatchObject([storage]);
      expect(await client.enqueue("q", ["x".repeat(100_000)])).toMatchObject([storage]);
      expect(await client.settle(OP.ACK, held)).toMatchObject([storage]);
      await expect(client.create("other")).rejects.toMatchObject(storage);
      await expect(client.backup()).rejects.toMatchObject(storage);
      expect(await client.stats("q")).toMatchObject({ depth: 2, inFlight: 1 });

      limitFiles(broker, "unlimited");
      expect(codes(await client.settle(OP.ACK, held))).toEqual([0]);
      expect(codes(await client.enqueue("q", ["after"], { 6: "once" }))).toEqual([0]);
      await broker.logged(/storage has recovered/);

      await broker.restart("SIGKILL");
      const after = await RawClient.open(broker.addr);
      await after.consume("q", 10);
      expect(payloads(await after.take(2))).toEqual(["kept", "after"]);
      expect((await after.stats("q")).depth).toBe(2);
      await expect(after.stats("other")).rejects.toThrow("queue not found");
    });

    test("does not stop a backlog from draining when only the WAL cannot grow", async () => {
      const broker = await scratchBroker();
      const client = await RawClient.open(broker.addr);
      await client.create("q");
      for (const payload of numbered(30)) await client.enqueue("q", [payload]);
      await client.consume("q", 30);
      limitFiles(broker, statSync(join(broker.dataDir, "fila.db-wal")).size);
      for (const lease of await client.take(30)) {
        await expect
          .poll(async () => codes(await client.settle(OP.ACK, [lease])), { timeout: 5000 })
          .toEqual([0]);
      }
      await broker.logged(/a commit failed/);
    });
  },
);

test("the wall clock jumping an hour either way gives no tokens and ends no leases", async () => {
  const clock = new WallClock(scratchFolder());
  const broker = await scratchBroker({ env: clock.env });
  const client = await RawClient.open(broker.addr, { minor: 1 });
  // An hour at this rate would refill the bucket.
  await client.admin(OP.SetConfig, { 1: "throttle.api", 2: "0.005,3" });
  await client.create("slow", {
    1: 'function on_enqueue(m) return { throttle_keys = { "api" } } end',
    3: 600_000,
  });
  await client.enqueue("slow", numbered(20));
  await client.consume("slow", 20);
  const held = await client.take(3);

  for (const shiftMs of [HOUR_MS, -HOUR_MS]) {
    clock.shift(shiftMs);
    const queue = `brief${shiftMs}`;
    const other = await RawClient.open(broker.addr);
    await other.create(queue, { 3: 20 });
    const [{ id = "" }] = await other.enqueue(queue, ["expires on time"]);
    const [message] = (await other.admin(OP.GetMessage, { 1: queue, 2: id })).messages(1);
    const enqueuedAtMs = message.messages(5)[0].messages(1)[0].number(1) * 1000;
    expect(Math.round((enqueuedAtMs - Date.now()) / HOUR_MS)).toBe(shiftMs / HOUR_MS);
    await other.consume(queue, 1);
    await other.take(2);
    expect(await client.stats("slow")).toMatchObject({ depth: 20, inFlight: 3 });
    expect(client.deliveries).toEqual([]);
  }
  expect(codes(await client.settle(OP.ACK, held))).toEqual([0, 0, 0]);
});

describe("clients that misbehave", () => {
  let broker: BrokerProcess;
  let admin: RawClient;
  const open = (minor = 0) => RawClient.open(broker.addr, { minor });
  beforeAll(async () => {
    broker = await BrokerProcess.start();
    admin = await open();
  });
  afterAll(() => broker.dispose());

  test.each([
    [0, [OP.ACK, OP.NACK]],
    [1, [OP.ACK, OP.NACK, OP.EXTEND, OP.RELEASE]],
  ])("an old holder is refused in 1.%d", async (minor, ops) => {
    const queue = `stale${minor}`;
    const [old, current] = [await open(minor), await open(minor)];
    await admin.create(queue, { 3: 20 });
    await admin.enqueue(queue, ["m"]);
    const stream = await old.consume(queue, 0);
    old.send(frame(OP.FLOW, stream, Buffer.of(0, 0, 0, 1)));
    const stale = await old.take(1);
    await admin.admin(OP.UpdateQueue, { 1: queue, 2: { 3: 600_000 } });
    await current.consume(queue, 1);
    const fresh = await current.take(1);
    for (const op of ops) expect(codes(await old.settle(op, stale))).toEqual([minor ? 16 : 1]);
    if (minor) expect(codes(await current.settle(OP.ACK, stale))).toEqual([16]);
    expect(codes(await current.settle(OP.ACK, fresh))).toEqual([0]);
  });

  test("one poison message among nine healthy, with a prefetch of 10, is the only dead letter", async () => {
    await admin.create("poisoned", { 2: 'function on_failure(m) return { action = "dlq" } end' });
    await admin.enqueue("poisoned", ["poison", ...numbered(9)]);
    const done: string[] = [];
    let deaths = 0;
    while (deaths < 10 || done.length < 9) {
      const consumer = await open();
      await consumer.consume("poisoned", 10);
      while (deaths < 10 || done.length < 9) {
        const [delivery] = await consumer.take(1);
        if (delivery.payload === "poison") {
          deaths++;
          break;
        }
        await consumer.settle(OP.ACK, [delivery]);
        done.push(delivery.payload);
      }
      await consumer.close();
    }
    const reader = await open();
    await reader.consume("poisoned.dlq", 10);
    expect(payloads(await reader.take(1))).toEqual(["poison"]);
    expect([deaths, done.sort()]).toEqual([10, numbered(9)]);
    expect([(await admin.stats("poisoned")).depth, (await admin.stats("poisoned.dlq")).depth]).toEqual([
      0, 1,
    ]);
  });

  test("a consumer that stops reading is given no more, and catches up later", async () => {
    await admin.create("unread", { 3: 600_000 });
    const [stuck, healthy] = [await open(), await open()];
    await stuck.consume("unread", 1000);
    stuck.socket.pause();
    for (let batch = 0; batch < 6; batch++)
      await admin.enqueue("unread", Array(100).fill("x".repeat(100_000)));
    await healthy.consume("unread", 200);
    await healthy.take(200);
    expect((await admin.stats("unread")).inFlight).toBeLessThan(600);
    stuck.socket.resume();
    await stuck.take(400);
    await admin.admin(OP.DeleteQueue, { 1: "unread" });
  });

  test("a producer that floods and never reads is held by its own socket, while another is served", async () => {
    await admin.create("quiet");
    const [flooder, other] = [await open(), await open()];
    await other.consume("quiet", 1);
    flooder.socket.pause();
    // Each refusal quotes the long name, so replies outgrow the kernel's buffers quickly.
    const request = frame(
      OP.ENQUEUE,
      1,
      cat(str("n".repeat(200)), list(Array(100).fill(record("x".repeat(400))))),
    );
    for (let i = 0; i < 1500; i++) flooder.send(request);
    for (const payload of numbered(100)) {
      await other.enqueue("quiet", [payload]);
      expect(codes(await other.settle(OP.ACK, await other.take(1)))).toEqual([0]);
    }
    expect(flooder.socket.writableLength).toBeGreaterThan(0);
    flooder.socket.resume();
    await flooder.until(() => flooder.frames.length === 1500);
  });
});

test("a restart under 500 clients and 30,000 leases is uneventful", async () => {
  const broker = await scratchBroker();
  const producer = await RawClient.open(broker.addr);
  await producer.create("q", { 3: 600_000 });
  await producer.enqueue("q", numbered(30_000));
  const crowd = () =>
    Promise.all(
      numbered(500).map(async (_name, i) => {
        const client = await RawClient.open(broker.addr, { minor: i % 2 });
        await client.consume("q", 60);
        return { client, held: await client.take(60) };
      }),
    );

  const before = await crowd();
  expect(await broker.stop()).toBe(0);
  for (const { client } of before) expect(await client.goodbye()).toContain("shutting down");
  await broker.start();
  const after = await crowd();
  const held = after.flatMap((member) => member.held);
  expect(new Set(payloads(held)).size).toBe(30_000);
  expect(held.filter(({ attempts }) => attempts > 0)).toEqual([]);
  await Promise.all(after.map(({ client, held }) => client.settle(OP.ACK, held)));
  expect((await after[0].client.stats("q")).depth).toBe(0);
  expect(broker.logs.filter(({ level }) => level >= 40)).toEqual([]);
});
