/** What a real broker cannot be made to do on cue. */
import type { Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { ADMIN_OPS } from "../../../src/wire/admin.js";
import type { Command } from "../../../src/wire/commands.js";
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

async function clientOf(script: Script) {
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
      if (frame.op === Op.AUTH) reply(Op.AUTH, (writer) => fibp11.writeBrokerInfo(writer, {}));
      else script(decodeCommand(fibp11, frame), reply, connection, socket);
    });
  });
  onTestFinished(server.close);
  return connectForTest(server.addr, { closeTimeoutMs: 0 });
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
