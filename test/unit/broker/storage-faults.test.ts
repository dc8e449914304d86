import { describe, expect, test } from "vitest";
import { FakeBroker } from "../../support/fake-broker.js";

const STORAGE = { code: "STORAGE" };

describe("a commit that fails", () => {
  test("confirms nothing, and the broker goes on without a restart", async () => {
    const rig = await FakeBroker.with();
    const consumer = await rig.take(10);
    rig.store.failOnce();
    await expect(rig.enqueue({ payload: "refused" })).rejects.toMatchObject(STORAGE);
    await rig.enqueue({ payload: "kept" });
    expect(consumer.payloads).toEqual(["kept"]);
    expect(rig.logged).toEqual(["a commit failed", "storage has recovered"]);
  });

  test("leaves a lease as it was, so the ack can be sent again", async () => {
    const rig = await FakeBroker.with();
    await rig.enqueue();
    const consumer = await rig.take(10);
    rig.store.failOnce();
    expect(await consumer.settle("ack", consumer.received[0])).toBe("STORAGE");
    expect(await consumer.settle("ack", consumer.received[0])).toBe("ok");
    expect(rig.store.segments.size).toBe(0);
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

  test("is kept and reported if it is missing", async () => {
    const rig = await FakeBroker.with({}, { cacheBytes: 0 });
    await rig.enqueue();
    rig.store.segments.clear();
    await rig.take(1);
    expect(rig.info().depth).toBe(1);
    expect(rig.logged).toEqual(["a message cannot be read; it will be tried again"]);
  });
});
