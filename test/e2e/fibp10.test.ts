import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { BrokerProcess, cleanEnv, PROJECT } from "../support/broker-process.js";
import { cat, frame, hex, list, ProtoReply, proto, record, str, u32 } from "../support/raw-bytes.js";
import { codes, numbered, OP, PUSH, payloads, RawClient } from "../support/raw-client.js";
import { scratchFolder } from "../support/scratch.js";

const HELLO = hex("46494250 0100");
const UUID = /^[0-9a-f]{8}-[0-9a-f]{4}-[1-8][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/;
let broker: BrokerProcess;
let admin: RawClient;
const open = () => RawClient.open(broker.addr);

beforeAll(async () => {
  broker = await BrokerProcess.start({ toml: "[fibp]\nmax_prefetch = 50" });
  admin = await open();
});
afterAll(() => broker.dispose());

async function filled(queue: string, count: number, config = {}) {
  await admin.create(queue, config);
  await admin.enqueue(queue, numbered(count));
  return open();
}

describe("the handshake", () => {
  test.each([
    ["0100", "0100"],
    ["0101", "0101"],
    ["01ff", "0101"],
  ])("answers version %s with %s", async (asked, answered) => {
    const client = new RawClient(broker.addr);
    client.send(hex(`46494250 ${asked}`));
    expect(await client.until(() => client.greeting)).toEqual(hex(`46494250 ${answered}`));
  });

  test.each([
    ["a wrong magic", Buffer.from("FIBQ\x01\x00"), /not a FIBP handshake/],
    ["one wrong byte", Buffer.from("X"), /not a FIBP handshake/],
    ["major version 2", hex("46494250 0200"), /unsupported FIBP version 2/],
    ["TLS", hex("16030100ff"), /tls is not enabled/],
    ["a frame length of 5", cat(HELLO, hex("00000005 0000000000")), /too short/],
  ])("%s gets a GOAWAY and a close", async (_name, bytes, reason) => {
    const client = new RawClient(broker.addr);
    client.send(bytes);
    expect(await client.goodbye()).toMatch(reason);
  });
});

describe("frames", () => {
  test("a message's whole life, byte for byte", async () => {
    const client = await open();
    const exchange = (request: string) => {
      client.send(hex(request));
      return client.next();
    };
    const reply = (op: number, correlation: number, body: Buffer, flags = 0) => ({
      flags,
      op,
      correlation,
      body,
    });

    expect(await exchange("0000000e 00 10 00000005 0a0171 120318e807")).toEqual(
      reply(0x10, 5, hex("0a0171")),
    );
    const enqueued = await exchange("00000018 00 01 00000001 0001 71 0001 01 0001 74 0001 61 00000002 6869");
    const id = enqueued.body.subarray(5).toString();
    expect(id).toMatch(UUID);
    expect(enqueued).toEqual(reply(1, 1, cat(hex("0001 01"), str(id))));

    const push = (attempts: number) =>
      reply(
        2,
        0,
        cat(hex("0001"), str(id), str("default"), u32(attempts), hex("01 0001 74 0001 61 00000002 6869")),
        PUSH,
      );
    expect(await exchange("0000000d 00 02 00000002 0001 71 00000100")).toEqual(reply(2, 2, cat()));
    expect(await client.next()).toEqual(push(0));
    const notFound = cat(hex("0001 00 0001"), str("message not found: id"));
    expect(await exchange("0000000f 00 03 00000003 0001 0001 71 0002 6964")).toEqual(reply(3, 3, notFound));
    expect(await exchange("00000013 00 04 00000004 0001 0001 71 0002 6964 0002 6e6f")).toEqual(
      reply(4, 4, notFound),
    );

    expect(await client.request(OP.NACK, list([cat(str("q"), str(id), str("no"))]))).toEqual(hex("0001 01"));
    expect(await client.next()).toEqual(push(1));
    expect(await client.request(OP.ACK, list([cat(str("q"), str(id))]))).toEqual(hex("0001 01"));
    expect(await exchange("00000006 00 21 ffffffff")).toEqual(reply(0x21, 0xffffffff, cat()));
  });

  test("the example in docs/protocol.md does what the page says", async () => {
    const page = readFileSync(join(PROJECT, "docs/protocol.md"), "utf8");
    const client = await filled("jobs", 0);
    client.send(hex(/^ {4}([0-9a-f]{8} [0-9a-f ]+)$/m.exec(page)?.[1] ?? ""));
    expect(codes(client.results(await client.reply(7), true))).toEqual([0]);
    await client.consume("jobs", 1);
    expect(await client.take(1)).toMatchObject([{ payload: "ok", headers: [["a", "b"]] }]);
  });

  const pipeline = (queue: string) =>
    cat(
      HELLO,
      frame(OP.AUTH, 0, "any key"),
      frame(OP.CreateQueue, 1, proto({ 1: queue })),
      frame(OP.ENQUEUE, 2, cat(str(queue), list([record("a"), record("b")]))),
      frame(OP.GetStats, 3, proto({ 1: queue })),
      frame(OP.DeleteQueue, 4, proto({ 1: queue })),
      frame(OP.ENQUEUE, 5, cat(str(queue), list([record("c")]))),
    );

  test.each(["at once", "a byte at a time"])(
    "requests sent %s, then a half-close, take effect in order",
    async (how) => {
      const client = new RawClient(broker.addr);
      const bytes = pipeline("piped");
      if (how === "at once") client.socket.end(bytes);
      else {
        for (const byte of bytes)
          await new Promise((sent) => client.socket.write(Buffer.of(byte), () => setImmediate(sent)));
        client.socket.end();
      }
      await client.closed;
      expect(await client.reply(0)).toEqual(cat());
      expect(codes(client.results(await client.reply(2), true))).toEqual([0, 0]);
      expect(new ProtoReply(await client.reply(3)).number(1)).toBe(2);
      expect(client.results(await client.reply(5), true)).toEqual([
        { code: 1, text: "queue not found: piped" },
      ]);
    },
  );

  test("streamed enqueues keep their order, large batches among them", async () => {
    const client = await filled("streamed", 0);
    const batches = numbered(40).map((name, i) => numbered(i % 10 === 0 ? 3000 : 1, `${name}-`));
    await Promise.all(batches.map((batch) => client.enqueue("streamed", batch)));
    const reader = await RawClient.open(broker.addr, { minor: 1 });
    await reader.consume("streamed", 1e6);
    expect(payloads(await reader.take(batches.flat().length))).toEqual(batches.flat());
  });

  test("a bad body or an unknown op gets an ERROR, and the connection goes on", async () => {
    const client = await open();
    await expect(client.request(OP.ENQUEUE, hex("0001 71 ffff"))).rejects.toThrow("ends early");
    await expect(client.request(OP.ACK, hex("0000 00"))).rejects.toThrow("1 byte after the body");
    await expect(client.request(OP.CreateQueue, hex("0a05 6162"))).rejects.toThrow(
      "malformed CreateQueueRequest",
    );
    await expect(client.request(OP.EXTEND, hex("0000"))).rejects.toThrow("unknown op 0x06");
    expect(await client.request(OP.ACK, hex("0000"))).toEqual(hex("0000"));
  });

  test("a client's GOAWAY closes after the answers that are due", async () => {
    const client = await filled("farewell", 0);
    const enqueued = client.enqueue("farewell", ["a"]);
    client.send(frame(OP.GOAWAY, 0, "done"));
    expect(codes(await enqueued)).toEqual([0]);
    await client.closed;
  });
});

describe("credits", () => {
  test("come back on an ack until the first FLOW, and only by FLOW after it", async () => {
    const client = await filled("credits", 10);
    await client.consume("credits", 2);
    await client.settle(OP.ACK, await client.take(2));
    const second = await client.take(2);
    client.send(frame(OP.FLOW, 9, u32(1)));
    await client.settle(OP.ACK, [...second, ...(await client.take(1))]);
    expect(await client.stats("credits")).toMatchObject({ depth: 5, inFlight: 0 });
    client.send(frame(OP.FLOW, 0, u32(3)));
    expect(payloads(await client.take(3))).toEqual(["m5", "m6", "m7"]);
    expect(client.frames).toEqual([]);
  });

  test("come back when a lease expires", async () => {
    const client = await filled("expiring", 1, { 3: 30 });
    await client.consume("expiring", 1);
    expect((await client.take(3)).map(({ attempts }) => attempts)).toEqual([0, 1, 2]);
  });

  test("never give a stream more than max_prefetch leases", async () => {
    const client = await filled("greedy", 200);
    await client.consume("greedy", 1_000_000);
    const held = await client.take(50);
    client.send(frame(OP.FLOW, 0, u32(0xffffffff)));
    await client.settle(OP.ACK, held.slice(0, 5));
    await client.take(5);
    expect(await client.stats("greedy")).toMatchObject({ depth: 195, inFlight: 50 });
  });
});

describe("streams", () => {
  test("another connection may ack, once", async () => {
    const client = await filled("elsewhere", 1);
    await client.consume("elsewhere", 1);
    const [lease] = await client.take(1);
    const results = await admin.settle(OP.ACK, [{ ...lease, queue: "missing" }, lease, lease]);
    expect(codes(results)).toEqual([1, 0, 1]);
    expect(results[2].text).toBe(`message not found: ${lease.id}`);
  });

  test("a second CONSUME is refused, and the first goes on", async () => {
    const client = await filled("single", 0);
    await expect(client.consume("missing", 1)).rejects.toThrow(/^queue not found: missing$/);
    await client.consume("single", 1);
    await expect(client.consume("single", 1)).rejects.toThrow("one stream per connection");
    await admin.enqueue("single", ["still"]);
    expect(payloads(await client.take(1))).toEqual(["still"]);
  });

  test("deleting the queue ends the stream with an ERROR for the CONSUME", async () => {
    const client = await filled("doomed", 0);
    const stream = await client.consume("doomed", 1);
    await admin.admin(OP.DeleteQueue, { 1: "doomed" });
    await expect(client.reply(stream)).rejects.toThrow(/^queue not found: doomed$/);
  });
});

describe("admin messages", () => {
  test("errors use the phrases that clients search for", async () => {
    await admin.create("twice", { 1: 'function on_enqueue(m) error("no") end' });
    await expect(admin.create("twice")).rejects.toThrow(/^queue already exists: twice$/);
    await expect(admin.stats("missing")).rejects.toThrow(/^queue not found: missing$/);
    await expect(admin.admin(OP.GetConfig, { 1: "missing" })).rejects.toThrow("not found");
    expect(codes(await admin.enqueue("twice", ["a"]))).toEqual([3]);
  });

  test("fields have the numbers that clients were built with", async () => {
    await admin.admin(OP.SetConfig, { 1: "throttle.api", 2: "0.5,7" });
    await admin.create("numbers", {
      1: 'function on_enqueue(m) return { fairness_key = "k", weight = 3, throttle_keys = { "api" } } end',
      2: 'function on_failure(m) return { action = "dlq" } end',
      3: 0,
    });
    await admin.enqueue("numbers", numbered(5));
    const client = await open();
    await client.consume("numbers", 2);
    const held = await client.take(2);

    const stats = await admin.admin(OP.GetStats, { 1: "numbers" });
    expect([1, 2, 3, 4, 5].map(stats.number)).toEqual([5, 2, 1, 1, 1]);
    expect(stats.messages(6).map((key) => [key.text(1), key.number(2), key.number(4)])).toEqual([
      ["k", 3, 3],
    ]);
    const [bucket] = stats.messages(7);
    expect([bucket.text(1), bucket.number(3), bucket.number(4)]).toEqual(["api", 0.5, 7]);
    expect(bucket.number(2)).toBeGreaterThanOrEqual(5);
    const queue = (await admin.admin(OP.ListQueues)).messages(1).find((it) => it.text(1) === "numbers");
    expect([2, 3, 4].map((field) => queue?.number(field))).toEqual([5, 2, 1]);

    expect((await admin.admin(OP.GetConfig, { 1: "throttle.api" })).text(1)).toBe("0.5,7");
    const config = await admin.admin(OP.ListConfig, { 1: "throttle." });
    expect(config.messages(1).map((entry) => [entry.text(1), entry.text(2)])).toEqual([
      ["throttle.api", "0.5,7"],
    ]);
    expect(config.number(2)).toBe(1);

    await client.settle(OP.NACK, [...held], "bad");
    expect((await admin.admin(OP.Redrive, { 1: "numbers.dlq", 2: 1 })).number(1)).toBe(1);
    expect((await admin.stats("numbers.dlq")).depth).toBe(1);
  });
});

test("rigs start several brokers with no arguments, and stop them by pid", async () => {
  const rigs = ["fibp", "server"].map(async (section) => {
    const folder = scratchFolder();
    const [portFile, dataDir] = [join(folder, "port"), join(folder, "not/yet/there")];
    writeFileSync(
      join(folder, "fila.toml"),
      `[${section}]\nlisten_addr = "127.0.0.1:0"\n[telemetry]\notlp_endpoint = ""\n`,
    );
    const env = cleanEnv({ FILA_FIBP_PORT_FILE: portFile, FILA_DATA_DIR: dataDir });
    const child = spawn(join(PROJECT, "bin/fila-server"), { cwd: folder, env, stdio: "ignore" });
    onTestFinished(() => void child.kill("SIGKILL"));
    const addr = await vi.waitFor(() => readFileSync(portFile, "utf8"), 30_000);
    expect(addr).toMatch(/^127\.0\.0\.1:[1-9]\d*$/);
    await (await RawClient.open(addr)).create("q");
    expect(existsSync(join(dataDir, "fila.db"))).toBe(true);
    child.kill();
    expect(await once(child, "exit")).toEqual([0, null]);
  });
  await Promise.all(rigs);
});
