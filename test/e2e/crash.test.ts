import { setTimeout as elapse } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Ledger, untilClosed, work } from "../support/ledger.js";
import { RawClient } from "../support/raw-client.js";
import { scratchBroker } from "../support/scratch.js";

const ROUNDS = Number(process.env.KILL_ROUNDS ?? 4);
const SEED = Number(process.env.KILL_SEED ?? 1);

test(`kill -9 under load, ${ROUNDS} times with seed ${SEED}, breaks no promise`, {
  timeout: 60_000 + ROUNDS * 10_000,
}, async () => {
  // A small cache makes deliveries read what was written.
  const broker = await scratchBroker({ toml: "[store]\ncache_bytes = 100000" });
  const ledger = new Ledger();
  await (await RawClient.open(broker.addr)).create("q", { 3: 600_000, 33: "key" });
  const plan = fc.record({
    afterMs: fc.noBias(fc.nat(300)),
    batch: fc.constantFrom(1, 3, 100),
    prefetch: fc.constantFrom(1, 500),
  });

  for (const { afterMs, batch, prefetch } of fc.sample(plan, { seed: SEED, numRuns: ROUNDS })) {
    const [consumer, ...producers] = await Promise.all(
      [0, 0, 1].map((minor) => RawClient.open(broker.addr, { minor })),
    );
    await consumer.consume("q", prefetch);
    await ledger.produce(producers[0], batch);
    await work(ledger, consumer);
    await Promise.all([
      untilClosed(() => work(ledger, consumer)),
      ...producers.map((producer) => untilClosed(() => ledger.produce(producer, batch))),
      elapse(afterMs).then(() => broker.stop("SIGKILL")),
    ]);
    expect(ledger.broken).toEqual([]);
    await broker.start();
  }

  const last = await RawClient.open(broker.addr);
  await last.consume("q", 1000);
  while ((await last.stats("q")).depth > 0) await work(ledger, last);
  expect({ broken: ledger.broken, lost: [...ledger.owed] }).toEqual({ broken: [], lost: [] });
  expect(ledger.acked.size).toBeGreaterThan(ROUNDS);
  if (process.env.KILL_ROUNDS) console.log(`${ROUNDS} kills, ${ledger.numbers.size} messages, none lost`);
});
