import { expect, test } from "vitest";
import { segmentOf } from "../../../src/store/segment.js";
import { FakeBroker } from "../../support/fake-broker.js";

const KEYS = 20;
const RUN = 32;
const payloadOf = (index: number) => String(index).padEnd(200, "x");

/** Each key fills one segment, and a restart empties the caches. */
async function drainScattered(cacheBytes: number, config = {}) {
  const rig = await FakeBroker.with(config, { cacheBytes, encryptionKeys: [Buffer.alloc(32, 1)] });
  const sent = await rig.fill(KEYS * RUN, (i) => ({ key: `k${Math.floor(i / RUN)}`, payload: payloadOf(i) }));
  await rig.restart();
  const counts = { segments: 0, records: 0 };
  rig.store.readFault = (sequences) => {
    counts.segments += new Set(sequences.map(segmentOf)).size;
    counts.records += sequences.length;
    return false;
  };
  const consumer = rig.work(4, 1);
  await rig.clock.advance(10_000);
  const received = new Map(consumer.received.map(({ id, payload }) => [id, payload]));
  expect(sent.map(({ id }) => received.get(id))).toEqual(sent.map((_, i) => payloadOf(i)));
  return counts;
}

test.for([{}, { ordered: true }, { encrypt: true }])(
  "a backlog enqueued a key at a time reads each segment once, in a queue with %j",
  async (config) => {
    expect(await drainScattered(1 << 20, config)).toEqual({ segments: KEYS, records: KEYS * RUN });
  },
);

test("a cache too small for every key's run is shared out, not churned", async () => {
  const { segments, records } = await drainScattered(KEYS * 2500);
  expect(segments).toBeLessThan((KEYS * RUN) / 4);
  expect(records).toBeLessThan(KEYS * RUN * 1.2);
});

test("with no cache, nothing is read ahead", async () => {
  expect(await drainScattered(0)).toEqual({ segments: KEYS * RUN, records: KEYS * RUN });
});
