import { expect, test } from "vitest";
import { queueStats } from "../../../src/broker/stats.js";
import { FakeBroker } from "../../support/fake-broker.js";

test("stats of many keys page largest first, and another queue is served before they are done", async () => {
  const rig = await FakeBroker.with({ onEnqueueScript: "", keyHeader: "key" });
  await rig.create("other");
  await rig.enqueue({}, "other");
  await rig.fill(20_000, (index) => ({ key: `k${index}` }));
  for (const extra of [1, 2, 3]) await rig.fill(extra, { key: `k${19_000 + extra}` });

  const stats = queueStats(rig.broker.core, rig.broker.messages, rig.queue(), 1, 3);
  const consumer = rig.open(1, "other");
  const deliveredFirst = stats.then(() => consumer.received.length);
  const { keyCount, perKeyStats } = await rig.run(stats);
  expect(keyCount).toBe(20_000);
  expect(perKeyStats.map(({ key, pendingCount }) => [key, pendingCount])).toEqual([
    ["k19002", 3],
    ["k19001", 2],
    ["k0", 1],
  ]);
  expect(await deliveredFirst).toBe(1);
});
