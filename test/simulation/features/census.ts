import assert from "node:assert/strict";
import { State } from "../../../src/scheduler/slots.js";
import type { Lease, Message } from "../model.js";
import type { Feature, World } from "../world.js";
import { keySetting, liveSetting } from "./queues.js";

/** Longer than any timer is late. */
const PATIENCE_MS = 100;

/** The message's slot in the broker, or 0. */
export function locate(world: World, { id }: Message): number {
  const { scheduler, ids } = world.broker.core;
  return id === undefined ? 0 : scheduler.slots.find(ids.parse(id));
}

interface Sighting {
  sequence: number;
  queue?: string;
  pendingSinceMs?: number;
  deliverableSinceMs?: number;
}

/** Follows each confirmed message: it vanishes only by a rule, goes in its order, and does not wait for nothing. */
export function census(world: World): Feature {
  const present = new Map<Message, Sighting>();
  const counted = new Set<Message>();
  let unanswered: Message[] = [];
  let known = 0;

  function enrol(): void {
    if (known < world.messages.size) unanswered.push(...[...world.messages.values()].slice(known));
    known = world.messages.size;
    unanswered = unanswered.filter((message) => {
      if (message.id === undefined) return message.status === "sent";
      counted.add(message);
      present.set(message, { sequence: world.broker.core.ids.parse(message.id) });
      return false;
    });
  }

  function look(message: Message, sighting: Sighting): void {
    const { slots, throttles } = world.broker.core.scheduler;
    const slot = slots.find(sighting.sequence);
    if (slot === 0) {
      const excused = world.excuses.some((excuse) => excuse(message));
      assert(excused, `${message.payload} is lost`);
      present.delete(message);
      return;
    }
    const queue = world.broker.messages.queueOf(slot);
    const { flow } = slots.lane(slot);
    const pending = slots.state(slot) === State.Pending;
    sighting.queue = queue.name;
    sighting.pendingSinceMs = pending ? (sighting.pendingSinceMs ?? world.nowMs) : undefined;
    if (queue.source) message.wasDead = true;

    const free = pending && queue.hasRoom() && !flow.blocked && (!flow.ordered || flow.front === slot);
    const nowMs = world.rig.clock.monotonicMs();
    const deliverable =
      free &&
      (queue.source !== undefined ||
        message.throttles.every(
          (key) => throttles.buckets.get(key)?.hasToken(nowMs) ?? throttles.limitOf(key)?.ratePerSecond !== 0,
        ));
    const waitedMs = world.nowMs - (sighting.deliverableSinceMs ?? world.nowMs);
    if (waitedMs > PATIENCE_MS)
      assert.fail(`${message.payload} had a consumer and its tokens, and waited ${waitedMs} ms`);
    sighting.deliverableSinceMs = deliverable ? (sighting.deliverableSinceMs ?? world.nowMs) : undefined;
  }

  /** Whether the rules put `other`, which was pending all along, before the message delivered. */
  function goesFirst(other: Message, older: boolean, { message, chosenAtMs }: Lease): boolean {
    const { pair } = message;
    const lead = (other.priority ?? 0) - (message.priority ?? 0);
    const unthrottled = other.throttles.length === 0;
    if (other.key === message.key) {
      if (lead !== 0) return lead > 0 && unthrottled;
      return older && (unthrottled || other.throttles.join() === message.throttles.join());
    }
    const strict = liveSetting(world, pair, "priorityScope").during(chosenAtMs);
    const obstacles = [
      liveSetting(world, pair, "maxInFlightPerKey"),
      keySetting(world, pair, other.key, "maxInFlight"),
      keySetting(world, pair, other.key, "paused"),
    ].flatMap((setting) => setting.during(chosenAtMs));
    return lead > 0 && unthrottled && !strict.includes("key") && !obstacles.some(Boolean);
  }

  return {
    started() {
      enrol();
      for (const message of counted) {
        const back = locate(world, message) !== 0;
        assert(!(back && message.gone), `${message.payload} is back after it was ${message.gone}`);
        if (back) present.set(message, { sequence: world.broker.core.ids.parse(message.id as string) });
      }
      for (const [message, sighting] of present) look(message, sighting);
    },

    observe() {
      enrol();
      for (const [message, sighting] of present) look(message, sighting);
    },

    delivered(lease) {
      const { message, delivery, chosenAtMs } = lease;
      const { pair } = message;
      if (delivery.queue !== pair.name) return;
      if (pair.config.ordered) world.note("ordered delivery");
      const sequence = world.broker.core.ids.parse(delivery.id);
      for (const [other, sighting] of present) {
        if (other === message || other.pair !== pair || sighting.queue !== pair.name) continue;
        const older = sighting.sequence < sequence;
        const slot = locate(world, other);
        if (slot === 0 || world.broker.messages.queueOf(slot).source) continue;
        const passed = pair.config.ordered
          ? older && other.key === message.key && !other.wasDead
          : (sighting.pendingSinceMs ?? chosenAtMs) < chosenAtMs &&
            world.broker.core.scheduler.slots.state(slot) === State.Pending &&
            // One that keeps being lost may be set aside.
            world.broker.messages.lost.get(slot) < 2 &&
            goesFirst(other, older, lease);
        assert(!passed, `${message.payload} is delivered before ${other.payload}`);
      }
    },
  };
}
