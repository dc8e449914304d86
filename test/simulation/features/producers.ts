import assert from "node:assert/strict";
import type { EnqueueResult } from "../../../src/wire/commands.js";
import { Refusal } from "../../../src/wire/errors.js";
import { enqueueItem } from "../../support/fake-broker.js";
import type { Message, Pair } from "../model.js";
import { type Feature, KEYS, THROTTLE_KEYS, type World } from "../world.js";

const REFUSALS = [
  "KEY_FULL",
  "QUEUE_FULL",
  "HOOK_REFUSED",
  "QUEUE_NOT_FOUND",
  "INVALID_ARGUMENT",
  "UNAVAILABLE",
];

/** A random message, known to the model from now on. */
export function compose(world: World, pair: Pair) {
  const { random, nowMs, messages } = world;
  const throttled = random.chance(world.seed % 3 === 0 ? 0.9 : 0.4);
  const outgoing = {
    payload: `secret ${messages.size}`,
    key: random.pick(KEYS),
    // The hook fails on a weight of 0.
    weight: random.chance(0.02) ? 0 : random.pick([1, 1, 2, 5]),
    throttles: Array.from({ length: throttled ? random.between(1, 3) : 0 }, () => random.pick(THROTTLE_KEYS)),
    cost: random.maybe(0.15, [2, 10, 1_000_000]),
    priority: pair.config.ordered ? undefined : random.maybe(0.25, [1, 200]),
    delayMs: random.maybe(0.15, [0, 10, 300]),
    ttlMs: random.maybe(0.15, [40, 1000]),
    dedupeKey: random.maybe(0.2, ["x", "y", "z", `of ${nowMs >> 9}`]),
  };
  const ttlMs = Number(outgoing.ttlMs ?? pair.config.ttlMs ?? Number.POSITIVE_INFINITY);
  const message: Message = {
    ...outgoing,
    pair,
    sentAtMs: nowMs,
    status: "sent",
    dueAtMs: nowMs + Number(outgoing.delayMs ?? pair.config.delayMs ?? 0),
    expiresAtMs: nowMs + ttlMs,
  };
  messages.set(message.payload, message);
  return { message, item: enqueueItem(pair.name, outgoing) };
}

function identify(world: World, message: Message, id: string): void {
  // Its answer waited for the rest of its batch, so it may have expired and been redriven unseen.
  if (message.id === undefined && world.nowMs >= message.expiresAtMs) message.wasDead = true;
  message.id = id;
}

/** Takes the broker's answer into the model, and checks it against the dedupe window. */
export function answer(world: World, message: Message, result: EnqueueResult): void {
  if (result instanceof Refusal) {
    assert(result.code === "STORAGE" || REFUSALS.includes(result.code), result.message);
    message.status = result.code === "STORAGE" ? "doubted" : "refused";
    world.note(`refused ${result.code}`);
    return;
  }
  const { pair, dedupeKey } = message;
  const twins = [...world.messages.values()].filter(
    (other) => dedupeKey && other !== message && other.pair === pair && other.dedupeKey === dedupeKey,
  );
  if (result.duplicate || result.dropped) {
    message.status = "refused";
    world.note(result.duplicate ? "duplicate" : "dropped");
    if (result.dropped) assert.match(String(pair.config.overflow), /^drop/);
    // Under drop-oldest it was stored first, and a crash may bring it back.
    if (result.dropped && pair.config.overflow === "drop-oldest") message.status = "doubted";
    if (result.duplicate) {
      const first = twins.some((twin) => twin.id === result.id || (!twin.id && twin.status !== "refused"));
      assert(first, "called a duplicate, of no message with its dedupe key");
    }
    return;
  }
  assert.equal(message.id ?? result.id, result.id, "delivered under another id");
  identify(world, message, result.id);
  message.status = "confirmed";
  if (world.wallJumped && world.startedAtMs > 0) return;
  const windowMs = Number(pair.config.dedupeWindowMs ?? 600_000);
  const twin = twins.find(
    ({ status, sentAtMs }) =>
      status === "confirmed" && world.nowMs - Math.min(sentAtMs, message.sentAtMs) < windowMs,
  );
  assert(!twin, `${message.payload} repeats ${twin?.payload} within the dedupe window`);
}

/** Enqueues with every message option. */
export function producers(world: World): Feature {
  const { random } = world;
  const inspected = new WeakSet<Buffer>();

  function enqueue(): void {
    const batch = Array.from({ length: random.pick([1, 1, 2, 6]) }, () => world.pickPair())
      .filter((pair) => pair !== undefined)
      .map((pair) => compose(world, pair));
    void world.ask(world.broker.intake.enqueue(batch.map(({ item }) => item)), (results) => {
      assert(!(results instanceof Refusal), "a batch is answered item by item");
      for (const [i, result] of results.entries()) answer(world, batch[i].message, result);
    });
  }

  world.excuses.push(
    ({ pair }) => pair.config.overflow === "drop-oldest",
    ({ pair, expiresAtMs, wasDead }) =>
      pair.config.onExpiry === "drop" &&
      (expiresAtMs <= world.nowMs || Number.isNaN(expiresAtMs) || !!wasDead),
  );

  return {
    actions: { enqueue: [25, enqueue] },

    started() {
      for (const message of world.messages.values()) {
        if (message.status === "sent") message.status = "doubted";
        // With no id to follow it by, it may be dead-lettered and redriven unseen.
        if (message.id === undefined) message.wasDead = true;
        if (!world.wallJumped) continue;
        // Unknown from now on, and so every comparison with it is false.
        message.dueAtMs = Number.NaN;
        if (Number.isFinite(message.expiresAtMs)) message.expiresAtMs = Number.NaN;
      }
    },

    delivered({ message, delivery, chosenAtMs }) {
      const { payload, pair } = message;
      assert.notEqual(message.status, "refused", `${payload} was refused, and is delivered`);
      assert.equal(delivery.id, message.id ?? delivery.id, `${payload} changed its id`);
      assert.equal(delivery.fairnessKey, message.key);
      assert.equal(delivery.details.priority, message.priority);
      assert.equal(delivery.details.cost, message.cost);
      assert.deepEqual(new Set(delivery.details.throttleKeys), new Set(message.throttles));
      identify(world, message, delivery.id);
      if (delivery.queue !== pair.name || message.wasDead) return;
      assert(!(chosenAtMs < message.dueAtMs), `${payload} is delivered before it is due`);
      assert(!(chosenAtMs >= message.expiresAtMs), `${payload} is delivered after its TTL`);
    },

    observe() {
      if (!world.rig.store.committing) return;
      for (const { entries, records } of world.rig.store.segments.values()) {
        if (inspected.has(entries)) continue;
        inspected.add(entries);
        for (const [payload] of records.toString("latin1").matchAll(/secret \d+/g)) {
          assert(!world.messages.get(payload)?.pair.config.encrypt, `${payload} is stored in plaintext`);
        }
      }
    },
  };
}
