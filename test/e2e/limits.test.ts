import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { ADMIN_OPS } from "../../src/wire/admin.js";
import { BrokerProcess, PROJECT } from "../support/broker-process.js";
import { cat, fields, frame, hex, list, record, str, u32 } from "../support/raw-bytes.js";
import { codes, numbered, OP, RawClient, type RawResult } from "../support/raw-client.js";
import { scratchBroker } from "../support/scratch.js";

const x = (length: number) => "x".repeat(length);
let broker: BrokerProcess;
let client: RawClient;
const open = (minor = 1) => RawClient.open(broker.addr, { minor });

beforeAll(async () => {
  broker = await BrokerProcess.start({
    toml: `[fibp]
      max_frame_size = 2097152
      keepalive_interval_secs = 600
      [limits]
      max_header_bytes = 1000
      max_streams = 3
      max_requests_in_flight = 2
      max_dedupe_keys = 2
      max_buffered_bytes = 5000000`,
  });
  client = await open();
  await client.create("q", { 33: "key" });
});
afterEach(async () => {
  await client.request(OP.HEARTBEAT);
  expect(broker.logs.filter(({ level }) => level >= 50)).toEqual([]);
});
afterAll(() => broker.dispose());

async function enqueue(message: string | Buffer, tags = {}, queue = "q"): Promise<RawResult> {
  const [result] = await client.enqueue(queue, [message], tags);
  if (result.code !== 0) throw new Error(result.text);
  return result;
}

const TEN_YEARS_MS = 315_360_000_000;
const script = (size: number) => "function on_enqueue(m) return {} end --".padEnd(size, "x");
const transaction = (count: number) =>
  client.request(
    OP.TRANSACTION,
    cat(list([]), list(Array(count).fill(cat(str("q"), fields(), record("")))), fields()),
  );

test.each<[string, number, (size: number) => Promise<unknown>, RegExp]>([
  ["headers", 1000, (size) => enqueue(record("", [["h", x(size - 6)]])), /max_header_bytes/],
  ["message", 2097152 - 12288, (size) => enqueue(x(size - 5)), /max_frame_size/],
  ["fairness key", 255, (size) => enqueue(record("", [["key", x(size)]])), /fairness key/],
  ["dedupe key", 255, (size) => enqueue("", { 6: x(size) }), /dedupe key/],
  ["cost", 1e9, (size) => enqueue("", { 1: size }), /cost/],
  ["priority", 255, (size) => enqueue("", { 2: size }), /priority/],
  ["delay", TEN_YEARS_MS, (size) => enqueue("", { 3: size }), /delay/],
  ["TTL", TEN_YEARS_MS, (size) => enqueue("", { 5: size }), /ttl/],
  ["transaction", 1000, transaction, /transaction/],
  ["queue name", 200, (size) => client.create(x(size)), /queue name/],
  ["script", 65536, (size) => client.create(`s${size}`, { 1: script(size) }), /on_enqueue script/],
  ["lease", 604_800_000, (size) => client.create(`l${size}`, { 3: size }), /visibility_timeout_ms/],
  [
    "retry schedule",
    100,
    (size) => client.create(`r${size}`, { 54: Array(size).fill(1) }),
    /retry_schedule_ms/,
  ],
  ["weight", 1e6, (size) => client.admin(OP.SetKey, { 1: "q", 2: "k", 3: size }), /weight/],
  ["config key", 512, (size) => client.admin(OP.SetConfig, { 1: x(size), 2: "v" }), /config key/],
  ["config value", 65536, (size) => client.admin(OP.SetConfig, { 1: "k", 2: x(size) }), /config value/],
  [
    "throttle key",
    255,
    (size) => client.admin(OP.SetConfig, { 1: `throttle.${x(size)}`, 2: "1" }),
    /throttle key/,
  ],
  ["admin request", 1048576, (size) => client.admin(OP.ListQueues, { 15: x(size - 4) }), /admin request/],
])("%s: %d passes, and one more is refused by name", async (_name, limit, attempt, name) => {
  await attempt(limit);
  const refusal = await attempt(limit + 1).then(() => "passed", String);
  expect(refusal).toMatch(name);
  expect(refusal).toContain(String(limit));
});

test("the page lists every limit that is a setting", () => {
  const read = (name: string) => readFileSync(join(PROJECT, "docs", name), "utf8");
  const settings = read("configuration.md").match(/(?<=`)(limits\.\w+|fibp\.max_\w+)/g) ?? [];
  expect(settings.length).toBeGreaterThan(5);
  expect(settings.filter((setting) => !read("limits.md").includes(setting))).toEqual([]);
});

test.each(["", "a b", "a/b", ".a", "a*", "é", "a\n", "a\0"])("the queue name %j is refused", async (name) => {
  await expect(client.create(name)).rejects.toThrow("use letters, digits");
});

test("a header that is not UTF-8 is refused", async () => {
  await expect(enqueue(record("", [["h", hex("c328")]]))).rejects.toThrow("not valid UTF-8");
});

test("an oversized frame is refused on its length alone", async () => {
  const sender = await open();
  sender.send(u32(2097153));
  expect(await sender.goodbye()).toMatch(/2097153.*2097152 \(max_frame_size\)/);
});

test.each([0, 1])(
  "the largest message, with the longest key and error, is pushed within the frame limit in 1.%d",
  async (minor) => {
    const queue = `large${minor}`;
    await client.create(queue, { 33: "k" });
    const large = record(x(2097152 - 12288 - 265), [["k", x(255)]]);
    await enqueue(large, {}, queue);
    await enqueue(large, {}, queue);
    const consumer = await open(minor);
    await consumer.consume(queue, 4);
    await consumer.settle(OP.NACK, await consumer.take(2), "é".repeat(30_000));
    const [again] = await consumer.take(2);
    if (minor) expect(again.tags.get(2)?.toString()).toBe("é".repeat(2048));
    expect(consumer.largestFrame).toBeLessThanOrEqual(2097152);
    await consumer.close();
  },
);

test("the largest batch is answered in one frame even when every item fails", async () => {
  const sender = await RawClient.open((await scratchBroker()).addr);
  const results = await sender.enqueue("é".repeat(500), Array(65535).fill(record("")));
  expect(results).toHaveLength(65535);
  expect(results[65534].text).toMatch(/^queue not found: é/);
  expect(sender.largestFrame).toBeLessThanOrEqual(16 * 1024 * 1024);
});

test("huge text or numbers in any admin field get an answer", async () => {
  await client.create("probed");
  for (const op of Object.values(ADMIN_OPS).filter((op) => op !== OP.DeleteQueue)) {
    for (const field of [1, 2, 3, 4, 5, 32, 33]) {
      for (const value of [x(100_000), 2 ** 63]) {
        const outcome = await client.admin(op, { 1: "probed.dlq", [field]: value }).catch((error) => error);
        if (outcome instanceof Error)
          expect(outcome.message, `op ${op}, field ${field}`).not.toMatch(/^closed|^internal|x{1000}/);
      }
    }
  }
});

test("max_streams", async () => {
  const consumer = await open();
  const [first] = await Promise.all([1, 2, 3].map(() => consumer.consume("q", 0)));
  await expect(consumer.consume("q", 0)).rejects.toThrow("max_streams");
  await consumer.request(OP.CANCEL, u32(first));
  await consumer.consume("q", 0);
});

test("max_dedupe_keys", async () => {
  await client.create("deduped");
  for (const key of ["a", "b", "a"]) await enqueue("", { 6: key }, "deduped");
  await expect(enqueue("", { 6: "c" }, "deduped")).rejects.toThrow("max_dedupe_keys");
});

test("max_requests_in_flight holds the next request back, and drops none", async () => {
  await client.create("held");
  const sender = await open();
  const body = list([cat(str("held"), fields(), record(""))]);
  sender.send(frame(OP.ENQUEUE, 1, body), frame(OP.ENQUEUE, 2, body), frame(OP.HEARTBEAT, 3));
  await sender.until(() => sender.frames.length === 3);
  expect(sender.frames[0].correlation).toBe(1);
});

test("an enqueue that waits for room holds back neither admin requests nor the ack that makes the room", async () => {
  await client.create("full", { 41: 1, 43: "wait", 44: 600_000 });
  const old = await RawClient.open(broker.addr);
  await old.enqueue("full", ["first"]);
  await old.consume("full", 1);
  const waiting = [1, 2, 3].map(() => old.enqueue("full", ["later"]));
  expect((await old.stats("full")).depth).toBe(1);
  for (const enqueued of waiting) {
    await old.settle(OP.ACK, await old.take(1));
    expect(await enqueued).toMatchObject([{ code: 0 }]);
  }
  await old.close();
});

test("max_buffered_bytes counts bytes that arrived, and closes the connection that holds the most", async () => {
  const announcers = await Promise.all(numbered(20).map(() => open()));
  const whole = frame(OP.HEARTBEAT, 1, x(2_000_000));
  for (const announcer of announcers) announcer.send(whole.subarray(0, 100));
  const hoarders = await Promise.all([1, 2, 3].map(() => open()));
  for (const hoarder of hoarders) hoarder.send(whole.subarray(0, -1));
  expect(await Promise.any(hoarders.map((hoarder) => hoarder.goodbye()))).toContain("max_buffered_bytes");
  await Promise.all(hoarders.map((hoarder) => hoarder.close()));
  for (const announcer of announcers) {
    announcer.send(whole.subarray(100));
    await announcer.reply(1);
  }
});

test("max_connections and max_payload_bytes", async () => {
  const { addr } = await scratchBroker({ toml: "[limits]\nmax_connections = 2\nmax_payload_bytes = 10" });
  const [first, second] = [await RawClient.open(addr), await RawClient.open(addr)];
  await expect(RawClient.open(addr)).rejects.toThrow("max_connections");
  await first.create("q");
  expect(await first.enqueue("q", [x(10), x(11)])).toMatchObject([
    { code: 0 },
    { code: 18, text: expect.stringContaining("max_payload_bytes") },
  ]);
  await second.close();
  await expect.poll(() => RawClient.open(addr).then(() => true), { timeout: 10_000 }).toBe(true);
});

describe("before AUTH", () => {
  let guarded: BrokerProcess;
  beforeAll(async () => {
    guarded = await BrokerProcess.start({
      toml: "[limits]\nhandshake_timeout_ms = 1000\nmax_buffered_bytes = 262144",
      env: { FILA_BOOTSTRAP_APIKEY: "root" },
    });
  });
  afterAll(() => guarded.dispose());

  test("a frame is small", async () => {
    const stranger = await RawClient.open(guarded.addr);
    stranger.send(frame(OP.AUTH, 1, x(5000)).subarray(0, 10));
    expect(await stranger.goodbye()).toMatch(/limit of 4096 \(before AUTH\)/);
  });

  test("handshake_timeout_ms ends the silent and the slow, and serves nothing that comes late", async () => {
    const member = await RawClient.open(guarded.addr, { key: "root" });
    await member.create("q");
    const silent = new RawClient(guarded.addr);
    const late = await RawClient.open(guarded.addr, { allowHalfOpen: true });
    expect(await silent.goodbye()).toContain("handshake_timeout_ms");
    expect((await late.next()).body.toString()).toContain("handshake_timeout_ms");
    late.socket.end(
      cat(frame(OP.AUTH, 1, "root"), frame(OP.ENQUEUE, 2, cat(str("q"), list([record("late")])))),
    );
    await late.closed;
    await member.request(OP.HEARTBEAT);
    expect((await member.stats("q")).depth).toBe(0);
  });

  test("replies that go unread take next to nothing from max_buffered_bytes", async () => {
    const stranger = await RawClient.open(guarded.addr);
    stranger.socket.pause();
    // Written until the broker ends it, since a paused socket learns of a close only by writing.
    const heartbeats = Buffer.alloc(1_000_000, frame(OP.HEARTBEAT, 1));
    const flood = () => stranger.socket.write(heartbeats, (error) => error || flood());
    flood();
    await stranger.closed;
    await (await RawClient.open(guarded.addr, { key: "root" })).request(OP.HEARTBEAT);
    expect(guarded.logs.filter(({ msg }) => msg === "closed a connection")).toEqual([]);
  });
});

test("__proto__ is just text, as any kind of key and across a restart", async () => {
  const name = "__proto__";
  const own = await scratchBroker();
  let user = await RawClient.open(own.addr, { minor: 1 });
  await user.admin(OP.SetConfig, { 1: name, 2: name });
  await user.admin(OP.SetConfig, { 1: `throttle.${name}`, 2: "0.001,1" });
  await user.create(name, {
    1: `function on_enqueue(m) return { fairness_key = m.headers["${name}"], throttle_keys = { fila.get("${name}") } } end`,
  });
  await user.admin(OP.SetKey, { 1: name, 2: name, 3: 4 });
  const message = record("p", [[name, name]]);
  const [first] = await user.enqueue(name, [message], { 6: name });
  expect(codes(await user.enqueue(name, [message]))).toEqual([0]);

  await own.restart();
  user = await RawClient.open(own.addr, { minor: 1 });
  expect(await user.enqueue(name, [message], { 6: name })).toEqual([first]);
  await user.consume(name, 5);
  expect(await user.take(1)).toMatchObject([{ id: first.id, key: name, headers: [[name, name]] }]);
  const stats = await user.admin(OP.GetStats, { 1: name });
  expect([stats.number(1), stats.number(2)]).toEqual([2, 1]);
  expect(stats.messages(6).map((key) => [key.text(1), key.number(4)])).toEqual([[name, 4]]);
  expect(stats.messages(7).map((bucket) => bucket.text(1))).toEqual([name]);
});
