import { setTimeout as elapse } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { BrokerProcess } from "../support/broker-process.js";
import { Cursor, cat, fields, frame, hex, list, record, str, u32, u64 } from "../support/raw-bytes.js";
import { codes, numbered, OP, PUSH, payloads, RawClient } from "../support/raw-client.js";
import { scratchBroker } from "../support/scratch.js";

let broker: BrokerProcess;
let client: RawClient;

beforeAll(async () => {
  broker = await BrokerProcess.start({ toml: "[fibp]\nkeepalive_interval_secs = 600" });
  client = await RawClient.open(broker.addr, { minor: 1 });
});
afterAll(() => broker.dispose());

test("AUTH with no key tells the broker's settings", async () => {
  const tags = new Cursor(await client.request(OP.AUTH)).fields();
  expect([...tags]).toEqual([
    [1, u64(16 * 1024 * 1024)],
    [2, u64(600_000)],
    [3, u64(10_000)],
  ]);
});

test("an unknown hint is skipped, and an unknown option refuses the request", async () => {
  await client.create("fields");
  expect(codes(await client.enqueue("fields", ["a"], { 128: "hint", 255: 7 }))).toEqual([0]);
  await expect(client.enqueue("fields", ["b"], { 127: true })).rejects.toMatchObject({
    code: 26,
    retryable: false,
  });
  await expect(client.consume("fields", 1, { 99: true })).rejects.toMatchObject({ code: 26 });
  await expect(client.enqueue("fields", ["c"], { 1: "abc" })).rejects.toMatchObject({ code: 25 });
  expect((await client.stats("fields")).depth).toBe(1);
});

test("dedupe keys that are not UTF-8 are refused, not taken for each other", async () => {
  await client.create("binary");
  await expect(client.enqueue("binary", ["a"], { 6: hex("ff") })).rejects.toThrow("not valid UTF-8");
  expect(codes(await client.enqueue("binary", ["a"], { 6: "\ufffd" }))).toEqual([0]);
});

test("a batch spans queues, and its items fail one by one", async () => {
  await client.create("spanned");
  const items = ["spanned", "missing", "spanned"].map((queue) => cat(str(queue), fields(), record("x")));
  expect(codes(client.results(await client.request(OP.ENQUEUE, list(items)), true))).toEqual([0, 1, 0]);
});

test("streams share a connection, and leases outlive a CANCEL", async () => {
  for (const queue of ["left", "right"]) {
    await client.create(queue);
    await client.enqueue(queue, numbered(3, queue));
  }
  const left = await client.consume("left", 1);
  const held = await client.take(1);
  const right = await client.consume("right", 0);
  await client.request(OP.CANCEL, u32(left));
  client.send(frame(OP.FLOW, left, u32(5)), frame(OP.FLOW, right, u32(2)));
  expect(payloads(await client.take(2))).toEqual(["right0", "right1"]);
  expect(codes(await client.settle(OP.ACK, held))).toEqual([0]);
  expect(await client.stats("left")).toEqual({ depth: 2, inFlight: 0, consumers: 0 });
});

test("a pull that finds nothing ends with a pushed CANCEL", async () => {
  await client.create("empty");
  const stream = await client.consume("empty", 1, { 2: 0 });
  expect(await client.next()).toEqual({
    flags: PUSH,
    op: OP.CANCEL,
    correlation: stream,
    body: hex("01 00"),
  });
});

describe("heartbeats", () => {
  const toml = "[fibp]\nkeepalive_interval_secs = 0.05\nkeepalive_timeout_secs = 0.6";
  const ping = { flags: PUSH, op: OP.HEARTBEAT, correlation: 0, body: cat() };
  const pong = frame(OP.HEARTBEAT, 0, "", PUSH);

  test("close a silent 1.1 client, keep one that answers, and leave 1.0 alone", async () => {
    const { addr } = await scratchBroker({ toml });
    const [old, silent, lively] = await Promise.all(
      [0, 1, 1].map((minor) => RawClient.open(addr, { minor })),
    );
    for (let round = 0; round < 3; round++) {
      expect(await lively.next()).toEqual(ping);
      lively.send(pong);
    }
    expect(await silent.goodbye()).toContain("keepalive_timeout_secs");
    expect(await lively.request(OP.HEARTBEAT)).toEqual(cat());
    await old.request(OP.HEARTBEAT);
    expect(old.frames).toEqual([]);
  });

  test("do not blame a client for the broker's own stall", async () => {
    const { addr, child } = await scratchBroker({ toml });
    const patient = await RawClient.open(addr, { minor: 1 });
    await patient.next();
    child.kill("SIGSTOP");
    await elapse(100);
    patient.send(pong);
    // The stall itself: past the timeout, and short of twice that.
    await elapse(600);
    child.kill("SIGCONT");
    expect(await patient.next()).toEqual(ping);
  });
});
