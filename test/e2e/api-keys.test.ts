import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ADMIN_OPS } from "../../src/wire/admin.js";
import { BrokerProcess, ON_POSTGRES } from "../support/broker-process.js";
import { cat, fields, frame, list, type Proto, proto, record, str, u32, u64 } from "../support/raw-bytes.js";
import { codes, OP, PUSH, RawClient } from "../support/raw-client.js";
import { bytesIn, scratchBroker } from "../support/scratch.js";

const ROOT_KEY = "the-bootstrap-secret";
const DENIED = /^permission denied: /;
const INVALID = "invalid or missing api key";
let broker: BrokerProcess;
let root: RawClient;
const open = (key?: string, minor = 0) => RawClient.open(broker.addr, { key, minor });

beforeAll(async () => {
  broker = await BrokerProcess.start({ env: { FILA_BOOTSTRAP_APIKEY: ROOT_KEY, FILA_LOG_LEVEL: "trace" } });
  root = await open(ROOT_KEY);
  for (const queue of ["q", "orders", "orders.eu", "ordersX"]) await root.create(queue);
});
afterAll(() => broker.dispose());

const grant = (giver: RawClient, id: string, permissions: string[]) =>
  giver.admin(OP.SetAcl, {
    1: id,
    2: permissions.map((text) => ({ 1: text.split(":")[0], 2: text.split(":")[1] })),
  });

async function member(permissions: string[], request: Proto = {}, minor = 0) {
  const created = await root.admin(OP.CreateApiKey, { 1: "member", ...request });
  const [id, key] = [created.text(1), created.text(2)];
  await grant(root, id, permissions);
  return { id, key, client: await open(key, minor) };
}

describe("every operation is denied by default", () => {
  const message = cat(str("q"), fields(), record("x"));
  const lease = cat(str("q"), str("id"), u64(0), str(""), fields());
  const data: [name: string, minor: number, op: number, body: Buffer, kind: string][] = [
    ["1.0 ENQUEUE", 0, OP.ENQUEUE, cat(str("q"), list([record("x")])), "produce"],
    ["1.0 CONSUME", 0, OP.CONSUME, cat(str("q"), u32(0)), "consume"],
    ["1.0 ACK", 0, OP.ACK, list([cat(str("q"), str("id"))]), "consume"],
    ["1.0 NACK", 0, OP.NACK, list([cat(str("q"), str("id"), str(""))]), "consume"],
    ["ENQUEUE", 1, OP.ENQUEUE, list([message]), "produce"],
    ["CONSUME", 1, OP.CONSUME, cat(str("q"), u32(0), fields()), "consume"],
    ["ACK", 1, OP.ACK, list([lease]), "consume"],
    ["NACK", 1, OP.NACK, list([lease]), "consume"],
    ["PUBLISH", 1, 0x09, list([message]), "produce"],
    ["READ", 1, 0x0a, cat(str("q"), Buffer.from([0, 1]), u32(0), fields()), "consume"],
    ["COMMIT", 1, 0x0b, cat(str("q"), str("g"), u32(0), u32(0), fields()), "consume"],
    ["EXTEND", 1, OP.EXTEND, list([lease]), "consume"],
    ["RELEASE", 1, OP.RELEASE, list([lease]), "consume"],
    ["a TRANSACTION's ack", 1, OP.TRANSACTION, cat(list([lease]), list([]), fields()), "consume"],
    ["a TRANSACTION's enqueue", 1, OP.TRANSACTION, cat(list([]), list([message]), fields()), "produce"],
  ];
  // These need a permission on the topic and one on the queue, and are tested with topics.
  const NEED_TWO = ["Subscribe", "SeekSubscription"];
  const admin = Object.entries(ADMIN_OPS)
    .filter(([name]) => !NEED_TWO.includes(name))
    .map(([name, op]): (typeof data)[0] => {
      return [
        name,
        0,
        op,
        proto(name === "Backup" ? {} : { 1: "q" }),
        name.endsWith("Group") ? "consume" : "admin",
      ];
    });

  test.each([...data, ...admin])("%s", async (name, minor, op, body, kind) => {
    const stranger = await open(undefined, minor);
    await expect(stranger.request(op, body)).rejects.toThrow(/^authentication required: /);
    await stranger.closed;

    const { id, client } = await member([], {}, minor);
    await expect(client.request(op, body)).rejects.toThrow(DENIED);
    const otherKinds = ["produce", "consume", "admin"]
      .filter((other) => other !== kind)
      .map((other) => `${other}:*`);
    await grant(
      root,
      id,
      ["ListQueues", "ListTopics", "GetCluster"].includes(name)
        ? otherKinds
        : [...otherKinds, `${kind}:orders.*`],
    );
    await expect(client.request(op, body)).rejects.toThrow(DENIED);

    await grant(root, id, [`${kind}:*`]);
    const outcome = await client.request(op, body).then(
      () => "served",
      (error) => error.message,
    );
    expect(DENIED.test(outcome), outcome).toBe(name === "Backup");
    if (name === "DeleteQueue") await root.create("q");
  });
});

test("a wrong key is told no more than that, and nothing pipelined behind it is served", async () => {
  const { key } = await member(["admin:*"]);
  for (const wrong of ["wrong", `${key.slice(0, -1)}!`, key.slice(0, 22), `${ROOT_KEY} `]) {
    const client = await open();
    client.send(frame(OP.AUTH, 0, wrong), frame(OP.CreateQueue, 1, proto({ 1: "planted" })));
    await expect(client.reply(0)).rejects.toThrow(new RegExp(`^${INVALID}$`));
    await client.closed;
  }
  await expect(root.stats("planted")).rejects.toThrow("queue not found");
});

test("a pattern covers what it says and no more", async () => {
  const { client } = await member(["produce:orders.*", "consume:q", "admin:orders"], {}, 1);
  const items = ["orders.eu", "orders", "ordersX", "orders.none", "none"].map((queue) =>
    cat(str(queue), fields(), record("")),
  );
  expect(codes(client.results(await client.request(OP.ENQUEUE, list(items)), true))).toEqual([0, 4, 4, 1, 4]);
  await expect(client.consume("q.dlq", 1)).rejects.toThrow(DENIED);
  expect((await client.admin(OP.ListQueues)).messages(1).map((queue) => queue.text(1))).toEqual([
    "orders",
    "orders.dlq",
  ]);
  const old = await member(["consume:q"]);
  expect(
    codes(
      await old.client.settle(OP.ACK, [
        { queue: "orders", id: "a" },
        { queue: "q", id: "a" },
      ]),
    ),
  ).toEqual([3, 1]);
});

test("a malformed ACL is refused", async () => {
  const { id } = await member([]);
  await expect(grant(root, id, ["read:*"])).rejects.toThrow("unknown permission kind");
  await expect(grant(root, id, ["produce:a*b"])).rejects.toThrow("invalid pattern");
  await expect(grant(root, id, Array(257).fill("produce:a"))).rejects.toThrow("limit of 256");
});

test("nobody grants more than they hold", async () => {
  const expiresAtMs = Date.now() + 3_600_000;
  const { id: self, client } = await member(["admin:*", "produce:orders.*"], { 2: expiresAtMs });
  for (const request of [{ 2: expiresAtMs, 3: true }, {}, { 2: expiresAtMs + 1 }] as Proto[])
    await expect(client.admin(OP.CreateApiKey, { 1: "more", ...request })).rejects.toThrow(DENIED);
  const id = (await client.admin(OP.CreateApiKey, { 1: "less", 2: expiresAtMs })).text(1);
  for (const target of [id, self]) {
    for (const permission of ["produce:*", "produce:orders", "consume:orders.eu"])
      await expect(grant(client, target, [permission])).rejects.toThrow(DENIED);
  }
  await grant(client, id, ["produce:orders.eu.*", "admin:q"]);
  const stronger = await member([], { 2: expiresAtMs, 3: true });
  await expect(client.admin(OP.RevokeApiKey, { 1: stronger.id })).rejects.toThrow(DENIED);
  await expect(grant(client, stronger.id, [])).rejects.toThrow(DENIED);
});

describe("on an open connection", () => {
  test("an ACL change ends the streams that it forbids", async () => {
    const { id, client } = await member(["consume:*"], {}, 1);
    const [lost] = [await client.consume("orders", 0), await client.consume("ordersX", 0)];
    await grant(root, id, ["consume:ordersX"]);
    expect(await client.next()).toMatchObject({ flags: PUSH, op: OP.CANCEL, correlation: lost });
    expect([(await root.stats("orders")).consumers, (await root.stats("ordersX")).consumers]).toEqual([0, 1]);
  });

  test("revoking closes it and frees its leases", async () => {
    const { id, key, client } = await member(["consume:held"]);
    await root.create("held");
    await root.enqueue("held", ["m"]);
    await client.consume("held", 1);
    await client.take(1);
    await root.admin(OP.RevokeApiKey, { 1: id });
    expect(await client.goodbye()).toBe(INVALID);
    expect(await root.stats("held")).toEqual({ depth: 1, inFlight: 0, consumers: 0 });
    await expect(open(key)).rejects.toThrow(INVALID);
  });

  test("a request pipelined behind the revocation is not served", async () => {
    const { id, client } = await member(["admin:*"], {}, 1);
    client.send(frame(OP.RevokeApiKey, 1, proto({ 1: id })), frame(OP.DeleteQueue, 2, proto({ 1: "q" })));
    await client.reply(1);
    await expect(client.reply(2)).rejects.toThrow(INVALID);
    await root.stats("q");
  });

  test("a request that arrives while earlier ones finish is refused for its key, and not told to retry", async () => {
    await root.create("full", { 41: 1, 43: "wait", 44: 600_000 });
    await root.enqueue("full", ["m"]);
    const { id, client } = await member(["produce:*"], {}, 1);
    client.enqueue("full", ["waits"]).catch(() => {});
    await client.request(OP.HEARTBEAT);
    await root.admin(OP.RevokeApiKey, { 1: id });
    await expect(client.enqueue("q", ["late"])).rejects.toMatchObject({ code: 21, retryable: false });
  });

  test("expiry closes it", async () => {
    const { key, client } = await member([], { 2: Date.now() + 1500 });
    expect(await client.goodbye()).toBe(INVALID);
    await expect(open(key)).rejects.toThrow(INVALID);
  });
});

test.skipIf(ON_POSTGRES)("keys survive a restart, and are neither stored nor logged in clear", async () => {
  const { id, key } = await member(["produce:q"], { 1: "kept", 2: 4e12 });
  const revoked = await member([], { 3: true });
  await root.admin(OP.RevokeApiKey, { 1: revoked.id });
  await expect(root.admin(OP.GetAcl, { 1: key })).rejects.toThrow("that is a key, not a key id");
  await expect(open("a-mistyped-secret")).rejects.toThrow(INVALID);
  await broker.restart("SIGKILL");

  root = await open(ROOT_KEY);
  expect(codes(await (await open(key)).enqueue("q", ["m"]))).toEqual([0]);
  await expect(open(revoked.key)).rejects.toThrow(INVALID);
  const info = (await root.admin(OP.ListApiKeys)).messages(1).find((it) => it.text(1) === id);
  expect([info?.text(2), info?.number(4), info?.number(5)]).toEqual(["kept", 4e12, 0]);
  const acl = await root.admin(OP.GetAcl, { 1: id });
  expect([acl.text(1), ...acl.messages(2).flatMap((it) => [it.text(1), it.text(2)])]).toEqual([
    id,
    "produce",
    "q",
  ]);

  const everything = cat(bytesIn(broker.dataDir), Buffer.from(JSON.stringify(broker.logs)));
  expect(everything.includes(id)).toBe(true);
  for (const secret of [key.slice(-40), ROOT_KEY, "a-mistyped-secret"])
    expect(everything.includes(secret)).toBe(false);
});

test("with auth off, no key can be planted for later", async () => {
  const client = await RawClient.open((await scratchBroker()).addr);
  await expect(client.admin(OP.CreateApiKey, { 1: "planted", 3: true })).rejects.toThrow("API keys are off");
});
