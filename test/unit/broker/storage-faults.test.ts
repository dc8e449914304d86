import { describe, expect, test } from "vitest";
import { FakeBroker } from "../../support/fake-broker.js";

const STORAGE = { code: "STORAGE" };

describe("a commit that fails", () => {
  test("confirms nothing, and the broker goes on without a restart", async () => {
    const rig = await FakeBroker.with();
    const consumer = await rig.take(10);
    rig.store.failOnce("unwritten");
    await expect(rig.enqueue({ payload: "refused" })).rejects.toMatchObject(STORAGE);
    await rig.enqueue({ payload: "kept" });
    expect(consumer.payloads).toEqual(["kept"]);
    expect(rig.logged).toEqual(["a commit failed", "storage has recovered"]);
  });

  test("leaves a lease as it was, so the ack can be sent again", async () => {
    const rig = await FakeBroker.with();
    await rig.enqueue();
    const consumer = await rig.take(10);
    rig.store.failOnce("unwritten");
    expect(await consumer.settle("ack", consumer.received[0])).toBe("STORAGE");
    expect(await consumer.settle("ack", consumer.received[0])).toBe("ok");
    expect(rig.store.segments.size).toBe(0);
  });
});

describe("a commit that reports failure but was written", () => {
  test("of a queue's deletion does not take later messages with it", async () => {
    const rig = await FakeBroker.with();
    rig.store.failOnce("written");
    await expect(rig.run(rig.broker.deleteQueue("q"))).rejects.toMatchObject(STORAGE);
    await rig.enqueue({ payload: "confirmed" });
    await rig.restart();
    expect((await rig.take(1)).payloads).toEqual(["confirmed"]);
  });

  test("of a setting does not come into force at a much later restart", async () => {
    const rig = await FakeBroker.with();
    await rig.throttle("api", "5,5");
    rig.store.failOnce("written");
    await expect(rig.throttle("api", "0")).rejects.toMatchObject(STORAGE);
    await rig.enqueue();
    await rig.restart();
    expect(rig.broker.config.get("throttle.api")).toBe("5,5");
  });

  test("of an enqueue is replaced by its retry with the same dedupe key", async () => {
    const rig = await FakeBroker.with();
    for (const fault of ["written", "unwritten", "written"] as const) {
      rig.store.failOnce(fault);
      await expect(rig.enqueue({ dedupeKey: "once" })).rejects.toMatchObject(STORAGE);
    }
    const { id } = await rig.enqueue({ dedupeKey: "once" });
    await rig.restart();
    expect((await rig.take(10)).received.map((message) => message.id)).toEqual([id]);
    expect(await rig.enqueue({ dedupeKey: "once" })).toEqual({ id, duplicate: true });
  });

  test.each(["ack", "delete"])("of a message's %s does not block its ordered key", async (removal) => {
    const rig = await FakeBroker.with({ ordered: true }, { cacheBytes: 0 });
    const [first] = await rig.fill(2);
    rig.store.failOnce("written");
    if (removal === "ack") {
      const consumer = await rig.take(1);
      expect(await consumer.settle("ack", consumer.received[0])).toBe("STORAGE");
      consumer.disconnect();
    } else {
      await expect(rig.run(rig.broker.backlog.deleteOne(rig.queue(), first.id))).rejects.toMatchObject(
        STORAGE,
      );
    }
    expect((await rig.take(1)).payloads).toEqual(["1"]);
    expect(rig.info()).toMatchObject({ depth: 1, counters: { purged: 1 } });
  });
});

describe("a body that cannot be read", () => {
  test("costs no attempt and holds up no other message", async () => {
    const rig = await FakeBroker.with({}, { cacheBytes: 0 });
    const [damaged] = await rig.fill(4);
    rig.store.readFault = (sequences) => sequences.includes(rig.broker.core.ids.parse(damaged.id));
    const consumer = await rig.take(10);
    expect(consumer.payloads).toEqual(["1", "2", "3"]);
    rig.store.readFault = () => false;
    await rig.clock.advance(1000);
    expect(consumer.received[3]).toMatchObject({ payload: "0", attempts: 0 });
  });

  test("is kept and reported if it is missing and nobody asked to remove it", async () => {
    const rig = await FakeBroker.with({}, { cacheBytes: 0 });
    await rig.enqueue();
    rig.store.segments.clear();
    await rig.take(1);
    expect(rig.info().depth).toBe(1);
    expect(rig.logged).toEqual(["a message cannot be read; it will be tried again"]);
  });
});
