import assert from "node:assert/strict";
import { Refusal } from "../../../src/wire/errors.js";
import { type Feature, THROTTLE_KEYS, type World } from "../world.js";

const PATTERNS = ["slow", "fast", "tenant:*", "tenant:1"];
const LIMITS = ["0,5", "0.5,1", "3,1", "3,2.5", "20,1", "20,4", "300,2"];
const NONE = "none";

/** Limits, families and pauses: no bucket gives more than it may in any window. */
export function throttles(world: World): Feature {
  const { random, rig } = world;
  /** When each key's tokens were taken since the start, in order. */
  let taken = new Map<string, number[]>();
  let pauses: { key: string; fromMs: number; untilMs: number }[] = [];
  let operatorsAsking = 0;
  let operatorAskedAtMs = -1;

  const limit = (pattern: string) =>
    world.setting(
      `the limit of ${pattern}`,
      NONE,
      () => world.broker.config.config(`throttle.${pattern}`) ?? NONE,
    );

  function setLimit(pattern: string, value: string) {
    const { config } = world.broker;
    const key = `throttle.${pattern}`;
    return world.change(limit(pattern), value, value === NONE ? config.delete(key) : config.set(key, value));
  }

  /** Undefined unless one limit held throughout. */
  function steadyLimit(key: string, fromMs: number, toMs: number): number[] | undefined {
    for (const pattern of key.startsWith("tenant:") ? [key, "tenant:*"] : [key]) {
      const values = limit(pattern).during(fromMs, toMs);
      if (values.length > 1) return undefined;
      if (values[0] !== NONE) return values[0].split(",").map(Number);
    }
    return undefined;
  }

  function pause(key: string, forMs: number): void {
    const untilMs = world.nowMs + forMs;
    // It may shorten any earlier pause.
    pauses = pauses.filter((other) => other.key !== key);
    operatorAskedAtMs = world.nowMs;
    const alone = ++operatorsAsking === 1;
    void world.ask(world.broker.pauses.set(key, forMs), (answer) => {
      pauses = pauses.filter((other) => other.key !== key);
      if (--operatorsAsking > 0 || !alone || answer instanceof Refusal) return;
      pauses.push({ key, fromMs: world.nowMs, untilMs });
      world.note("throttle paused");
    });
  }

  function checkWindows(key: string, atMs: number): void {
    const times = [...(taken.get(key) ?? []), atMs].sort((a, b) => a - b);
    taken.set(key, times);
    // A slow read can report a token late, so the windows that end after it count too.
    for (let last = times.lastIndexOf(atMs); last < times.length; last++) {
      for (let first = last; first >= 0; first--) {
        const steady = steadyLimit(key, times[first], times[last]);
        if (!steady) break;
        const [rate, burst] = steady;
        const spanMs = times[last] - times[first];
        const most = rate === 0 ? 0 : burst + (rate * spanMs) / 1000;
        assert(
          last - first + 1 <= most + 1e-6,
          `${key} at ${steady} gave ${last - first + 1} in ${spanMs} ms`,
        );
        world.note("token taken");
      }
    }
  }

  return {
    actions: {
      "set limit": [5, () => void setLimit(random.pick(PATTERNS), random.pick(LIMITS))],
      "remove limit": [1, () => void setLimit(random.pick(PATTERNS), NONE)],
      "pause throttle": [2, () => pause(random.pick(THROTTLE_KEYS), random.pick([0, 30, 2000]))],
    },

    started() {
      taken = new Map();
      operatorsAsking = 0;
      if (world.wallJumped) pauses = [];
    },

    settled(_lease, _kind, { pauseThrottle: key, pauseMs = 0 }, askedAtMs) {
      if (key && operatorAskedAtMs < askedAtMs)
        pauses.push({ key, fromMs: world.nowMs, untilMs: askedAtMs + pauseMs });
    },

    delivered({ message, delivery, chosenAtMs }) {
      if (delivery.queue !== message.pair.name) return;
      for (const key of new Set(message.throttles)) {
        const paused = pauses.some((p) => p.key === key && p.fromMs < chosenAtMs && chosenAtMs < p.untilMs);
        assert(!paused, `${message.payload} is delivered while ${key} is paused`);
        checkWindows(key, chosenAtMs);
      }
    },

    async lift() {
      for (const pattern of PATTERNS) {
        if (limit(pattern).value.startsWith("0,"))
          await rig.run(setLimit(pattern, random.pick([NONE, "3,1"])));
      }
    },
  };
}
