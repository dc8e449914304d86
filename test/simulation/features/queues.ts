import assert from "node:assert/strict";
import { NO_OVERRIDE } from "../../../src/scheduler/flow.js";
import { Refusal } from "../../../src/wire/errors.js";
import { ROUTING_HOOK } from "../../support/fake-broker.js";
import { isLive, type Pair } from "../model.js";
import { type Feature, KEYS, type World } from "../world.js";

const NAMES = ["p", "q", "r"];

const FAILURE_HOOK = `
function on_failure(msg)
  if msg.attempts >= 4 then return { action = "dlq" } end
  if msg.headers.key == "b" then error("broken for this key") end
  if msg.headers.key == "c" then return { action = "retry", pause_throttle = "fast", pause_ms = 40 } end
  return { action = "retry", delay_ms = 20 * msg.attempts }
end`;

/** Settings that also change under a backlog. The first value is the default. */
const LIVE = {
  visibilityTimeoutMs: [30_000, 100, 1000],
  quantum: [1, 3, 100],
  charge: ["count", "time"],
  maxInFlightPerKey: [0, 1, 2],
  priorityScope: ["key", "queue"],
  maxDepth: [0, 6, 20],
  maxDepthPerKey: [0, 2, 5],
  maxLostDeliveries: [10, 1, 3],
  maxAttempts: [20, 1, 3],
} as const;

const FIXED = {
  ordered: [true],
  encrypt: [true],
  overflow: ["drop-oldest", "drop-newest", "wait"],
  overflowWaitMs: [50],
  delayMs: [30],
  ttlMs: [400, 5000],
  onExpiry: ["drop"],
  dedupeWindowMs: [300],
  retryJitter: [0.5],
  onFailureScript: [FAILURE_HOOK],
} as const;

const OVERRIDES = {
  weight: [0, 2, 7],
  maxInFlight: [0, 1, 3],
  maxDepth: [0, 1, 4],
  paused: [false, true],
} as const;

/** The broker's queue, unless the pair has been deleted. */
export function queueOf(world: World, pair: Pair) {
  return world.broker.queues.byId().get(pair.id);
}

export function liveSetting(world: World, pair: Pair, field: keyof typeof LIVE) {
  const initial = pair.config[field] ?? LIVE[field][0];
  return world.setting<unknown>(
    `${field} of ${pair.id}`,
    initial,
    () => queueOf(world, pair)?.settings[field],
  );
}

export function keySetting(world: World, pair: Pair, key: string, field: keyof typeof OVERRIDES) {
  return world.setting<number | boolean>(`${field} of ${key} in ${pair.id}`, NO_OVERRIDE[field], () => {
    const queue = queueOf(world, pair);
    return queue && (queue.fair.overrides.get(key) ?? NO_OVERRIDE)[field];
  });
}

/** Creating, changing, pausing and deleting queues, and the limits that this puts on deliveries. */
export function queues(world: World): Feature {
  const { random, pairs, rig } = world;
  /** Names with a create or a delete unanswered. */
  const busy = new Set<string>();
  const asked = new Map<string, Record<string, unknown>[]>();
  const paused = (pair: Pair) =>
    world.setting(`pause of ${pair.id}`, false, () => queueOf(world, pair)?.stored.paused);
  const withPair = (act: (pair: Pair) => void) => () => {
    const pair = world.pickPair();
    if (pair && !busy.has(pair.name)) act(pair);
  };
  const fieldOf = <T extends object>(table: T) => random.pick(Object.keys(table)) as keyof T & string;

  function found(name: string, config: Record<string, unknown>): void {
    pairs.set(name, { name, config, id: rig.queue(name).id, deleted: false, deleting: false });
  }

  function lost(pair: Pair): void {
    pair.deleted = true;
    pairs.delete(pair.name);
    world.note("queue deleted");
  }

  function create(name: string): void {
    if (pairs.has(name) || busy.has(name)) return;
    const config: Record<string, unknown> = { onEnqueueScript: ROUTING_HOOK };
    for (const [field, values] of Object.entries({ ...LIVE, ...FIXED })) {
      if (random.chance(field === "overflow" ? 0.7 : 0.3)) config[field] = random.pick<unknown>(values);
    }
    if (random.chance(0.2)) Object.assign(config, { retryScheduleMs: [0, 50], maxAttempts: 3 });
    else config.retry = random.maybe(0.5, ["fixed", "linear", "exponential"]);
    if (config.ordered) config.maxInFlightPerKey = config.priorityScope = undefined;
    // The header is not used, as the hook names the key. It tells one attempt to create the queue from another.
    const attempts = asked.get(name) ?? [];
    config.keyHeader = String(attempts.length);
    asked.set(name, [...attempts, config]);
    busy.add(name);
    void world.ask(world.broker.queues.create(name, config), (answer) => {
      busy.delete(name);
      if (answer instanceof Refusal) assert.equal(answer.code, "STORAGE", answer.message);
      else found(name, config);
    });
  }

  function remove(pair: Pair): void {
    pair.deleting = true;
    busy.add(pair.name);
    void world.ask(world.broker.deleteQueue(pair.name), (answer) => {
      busy.delete(pair.name);
      if (!(answer instanceof Refusal)) lost(pair);
    });
  }

  function setKey(pair: Pair, key: string, field: keyof typeof OVERRIDES, value: number | boolean) {
    const request = world.broker.queues.setKey(pair.name, key, { [field]: value });
    return world.change(keySetting(world, pair, key, field), value, request);
  }

  function pause(pair: Pair, value: boolean) {
    return world.change(paused(pair), value, world.broker.queues.pause(pair.name, value));
  }

  world.excuses.push(({ pair }) => pair.deleted);

  return {
    actions: {
      "create queue": [5, () => create(random.pick(NAMES))],
      "delete queue": [1, withPair((pair) => random.chance(0.5) && remove(pair))],
      "update queue": [
        3,
        withPair((pair) => {
          const field = fieldOf(LIVE);
          const value = random.pick<unknown>(LIVE[field]);
          const request = world.broker.queues.update(pair.name, { [field]: value });
          void world.change(liveSetting(world, pair, field), value, request);
        }),
      ],
      "pause queue": [2, withPair((pair) => pause(pair, random.chance(0.3)))],
      "set key": [
        4,
        withPair((pair) => {
          const field = fieldOf(OVERRIDES);
          void setKey(pair, random.pick(KEYS), field, random.pick<number | boolean>(OVERRIDES[field]));
        }),
      ],
    },

    started() {
      busy.clear();
      for (const pair of pairs.values()) {
        if (queueOf(world, pair)) continue;
        assert(pair.deleting, `a restart lost the queue ${pair.name}`);
        lost(pair);
      }
      for (const { name, settings } of world.broker.queues.all) {
        const config = asked.get(name)?.[Number(settings.keyHeader)];
        if (config && !pairs.has(name)) found(name, config);
      }
    },

    delivered({ message, delivery, chosenAtMs, untilMs }) {
      const { pair, key } = message;
      if (delivery.queue !== pair.name) return;
      assert(paused(pair).during(chosenAtMs).includes(false), "delivered from a paused queue");
      assert(
        keySetting(world, pair, key, "paused").during(chosenAtMs).includes(false),
        "delivered a paused key",
      );

      const others = [...world.messages.values()]
        .filter((other) => other.pair === pair && other.key === key && other !== message)
        .map(({ lease }) => lease)
        .filter((lease) => isLive(lease, world.nowMs))
        .filter((lease) => lease.delivery.queue === pair.name);
      const sinceMs = Math.min(chosenAtMs, ...others.map((lease) => lease.chosenAtMs));
      const ofQueue = liveSetting(world, pair, "maxInFlightPerKey").during(sinceMs, world.nowMs);
      const caps = keySetting(world, pair, key, "maxInFlight")
        .during(sinceMs, world.nowMs)
        .flatMap((own) => ofQueue.map((general) => Number(own || general || Number.POSITIVE_INFINITY)));
      const cap = pair.config.ordered ? 1 : Math.max(...caps);
      if (cap !== Number.POSITIVE_INFINITY) world.note("capped delivery");
      assert(untilMs <= world.nowMs || others.length < cap, `more than ${cap} of ${key} in flight`);
    },

    async lift() {
      for (const pair of pairs.values()) {
        await rig.run(
          Promise.all([pause(pair, false), ...KEYS.map((key) => setKey(pair, key, "paused", false))]),
        );
      }
    },
  };
}
