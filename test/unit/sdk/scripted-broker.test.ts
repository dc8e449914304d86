/** What a real broker cannot be made to do on cue. */
import type { Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import type { ConnectOptions } from "../../../clients/typescript/src/index.js";
import { ADMIN_OPS } from "../../../src/wire/admin.js";
import type { BrokerInfo, Command } from "../../../src/wire/commands.js";
import { decodeCommand } from "../../../src/wire/dialect.js";
import { Refusal } from "../../../src/wire/errors.js";
import { fibp11 } from "../../../src/wire/fibp11.js";
import { beginFrame, endFrame, handshake, Op, PUSH_FLAG } from "../../../src/wire/frame.js";
import { payloadOf } from "../../../src/wire/record.js";
import { Writer } from "../../../src/wire/writer.js";
import { listen, readFrames } from "./support/loopback.js";
import { connectForTest, gate, nextOf } from "./support/scene.js";

type Reply = (op: number, body?: (writer: Writer) => void, flags?: number) => void;
type Script = (command: Command, reply: Reply, connection: number, socket: Socket) => void;

async function scripted(script: Script, info: BrokerInfo = {}) {
  let connections = 0;
  const server = await listen((socket) => {
    const connection = ++connections;
    socket.write(handshake(1));
    readFrames(socket, (frame) => {
      const reply: Reply = (op, body, flags) => {
        const writer = new Writer();
        const mark = beginFrame(writer, op, frame.correlation, flags);
        body?.(writer);
        endFrame(writer, mark);
        socket.write(writer.take());
      };
      if (frame.op === Op.AUTH) reply(Op.AUTH, (writer) => fibp11.writeBrokerInfo(writer, info));
      else if (frame.op === Op.CANCEL) reply(Op.CANCEL);
      else script(decodeCommand(fibp11, frame), reply, connection, socket);
    });
  });
  onTestFinished(server.close);
  return server.addr;
}

async function clientOf(script: Script, options?: ConnectOptions) {
  return connectForTest(await scripted(script), { closeTimeoutMs: 0, ...options });
}

function sendTo(addr: string, reply: Reply) {
  reply(Op.ERROR, (writer) => fibp11.writeError(writer, new Refusal("WRONG_BROKER", `leader_hint:${addr}`)));
}

/** Each message's id is its payload. */
function confirm(command: Command, reply: Reply) {
  if (command.kind !== "enqueue") return;
  const results = command.items.map(({ record }) => ({ id: payloadOf(record).toString() }));
  reply(Op.ENQUEUE, (writer) => writer.list(results, fibp11.writeEnqueueResult));
}

test("an enqueue that a stopping broker declines goes to the next one", async () => {
  const client = await clientOf((command, reply, connection, socket) => {
    if (connection > 1) return confirm(command, reply);
    reply(Op.ERROR, (writer) => fibp11.writeError(writer, new Refusal("UNAVAILABLE", "shutting down")));
    socket.end();
  });
  expect(await Promise.all([client.enqueue("q", null, "a"), client.enqueue("q", null, "b")])).toEqual([
    "a",
    "b",
  ]);
});

test("a redrive that a stopping broker did in part is not sent again", async () => {
  const client = await clientOf((_, reply, connection, socket) => {
    if (connection > 2) return reply(ADMIN_OPS.Redrive);
    reply(Op.ERROR, (writer) => fibp11.writeError(writer, new Refusal("UNAVAILABLE", "did only part")));
    socket.end();
  });
  await expect(client.admin.redrive("q.dlq", { count: 9 })).rejects.toThrow("did only part");
});

test("a reply with the wrong number of results confirms nothing", async () => {
  const client = await clientOf((command, reply, connection) =>
    connection === 1 ? reply(Op.ENQUEUE, (writer) => writer.u16(0)) : confirm(command, reply),
  );
  await expect(client.enqueue("q", null, "a")).rejects.toMatchObject({ code: "OUTCOME_UNKNOWN" });
  expect(await client.enqueue("q", null, "b")).toBe("b");
});

test("frames that a full socket held back are in no doubt, and go out on the next connection", async () => {
  const stalled = gate<Socket>();
  const client = await clientOf((command, reply, connection, socket) => {
    if (connection === 1) stalled.open(socket.pause());
    else if (command.kind === "enqueue") {
      reply(Op.ENQUEUE, (writer) => writer.list([{ id: "id" }], fibp11.writeEnqueueResult));
    }
  });
  const payload = Buffer.alloc(1024 * 1024);
  const enqueued = client.enqueueMany(Array.from({ length: 64 }, () => ({ queue: "q", payload })));
  (await stalled.opened).destroy();
  const results = await enqueued;
  expect(results[0]).toMatchObject({ ok: false, error: { code: "OUTCOME_UNKNOWN" } });
  expect(results[63]).toMatchObject({ ok: true });
});

test.each([-3_600_000, 3_600_000])("a broker whose clock is off by %i ms still delivers", async (skewMs) => {
  const client = await clientOf((command, reply) => {
    if (command.kind !== "consume") return;
    const leasedAtMs = Date.now() + skewMs;
    const delivery = {
      ...{ id: "id", fairnessKey: "", attempts: 0, token: 1, weight: 1, details: {} },
      ...{ enqueuedAtMs: leasedAtMs, leasedAtMs, leaseMs: 30_000, record: Buffer.alloc(5) },
    };
    reply(Op.CONSUME);
    reply(Op.CONSUME, (writer) => writer.list([delivery, delivery], fibp11.writeDelivery), PUSH_FLAG);
  });
  const loop = client.consume("q");
  expect([(await nextOf(loop)).id, (await nextOf(loop)).id]).toEqual(["id", "id"]);
});

test("brokers that send the client to each other are given up on, and not flooded", async () => {
  let asked = 0;
  const addrs: string[] = [];
  for (const other of [1, 0]) {
    const script: Script = (_, reply) => {
      asked++;
      sendTo(addrs[other], reply);
    };
    addrs.push(await scripted(script));
  }
  const client = await connectForTest(addrs[0], { reconnectWaitMs: 300 });
  await expect(client.enqueue("q", null, "a")).rejects.toMatchObject({ code: "NO_LEADER", retryable: true });
  expect(asked).toBeLessThan(10);
});

test("a call does not overtake an earlier one that the old broker has yet to refuse", async () => {
  const order: string[] = [];
  const owner = await scripted((command, reply) => {
    if (command.kind === "enqueue") order.push(...command.items.map(({ record }) => `${payloadOf(record)}`));
    confirm(command, reply);
  });
  const replies: Reply[] = [];
  const both = gate();
  const client = await clientOf((command, reply) => {
    if (command.kind === "enqueue" && command.items[0].queue === "other") confirm(command, reply);
    else if (replies.push(reply) === 2) both.open();
  });
  // A dedupe key puts the second in a frame of its own.
  const sent = [client.enqueue("q", null, "a"), client.enqueue("q", null, "b", { dedupeKey: "b" })];
  await both.opened;
  sendTo(owner, replies[1]);
  await client.enqueue("other", null, "the hint has been read");
  sent.push(client.enqueue("q", null, "c"));
  sendTo(owner, replies[0]);
  await Promise.all(sent);
  expect(order).toEqual(["a", "b", "c"]);
});

test("a frozen broker is found out by heartbeats, and the next address takes its calls", async () => {
  const frozen = await scripted(() => {}, { heartbeatIntervalMs: 50, heartbeatTimeoutMs: 50 });
  const client = await connectForTest([frozen, await scripted(confirm)]);
  const unsafe = client.enqueue("q", null, "a").catch((error) => error.code);
  expect(await client.enqueue("q", null, "b", { dedupeKey: "b" })).toBe("b");
  expect(await unsafe).toBe("OUTCOME_UNKNOWN");
});
