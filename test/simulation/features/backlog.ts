import assert from "node:assert/strict";
import { Refusal } from "../../../src/wire/errors.js";
import type { Message, Pair } from "../model.js";
import { type Feature, KEYS, type World } from "../world.js";
import { locate } from "./census.js";

/** Purge, redrive, and looking at or deleting single messages. */
export function backlog(world: World): Feature {
  const { random, rig } = world;
  let purges: { pair: Pair; key: string | undefined }[] = [];
  const covered = ({ pair, key }: Message) =>
    purges.some((purge) => purge.pair === pair && (purge.key ?? key) === key);

  function purge(pair: Pair): void {
    const job = { pair, key: random.maybe(0.7, KEYS) };
    purges.push(job);
    const queue = rig.queue(pair.name + random.pick(["", ".dlq"]));
    void world.ask(world.broker.backlog.purge(queue, job.key), (answer) => {
      // The census cannot see the end of a message whose id has not been answered yet.
      doubt(({ id }) => answer instanceof Refusal || id === undefined);
      if (!(answer instanceof Refusal) && answer > 0) world.note("purged");
      // After the census has seen what it removed.
      rig.clock.defer(() => (purges = purges.filter((other) => other !== job)));
    });
  }

  function doubt(which = (_message: Message) => true): void {
    for (const message of world.messages.values())
      if (covered(message) && which(message)) message.removalAsked = true;
  }

  function redrive(pair: Pair, id = ""): void {
    const key = id ? undefined : random.maybe(0.3, KEYS);
    const count = random.pick([0, 1, 3]);
    void world.ask(world.broker.backlog.redrive(rig.queue(`${pair.name}.dlq`), count, id, key), (moved) => {
      if (moved instanceof Refusal) return;
      assert(count === 0 || moved <= count, `asked to redrive ${count}, and moved ${moved}`);
      if (moved > 0) world.note("redriven");
    });
  }

  function remove(message: Message, queue: string): void {
    message.removalAsked = true;
    void world.ask(world.broker.backlog.deleteOne(rig.queue(queue), message.id as string), (answer) => {
      if (answer instanceof Refusal) return;
      message.gone = "deleted";
      world.note("deleted");
    });
  }

  function inspect(message: Message, queue: string): void {
    void world.ask(world.broker.inspection.get(rig.queue(queue), message.id as string), (answer) => {
      if (!(answer instanceof Refusal)) assert.equal(Buffer.from(answer.payload).toString(), message.payload);
    });
  }

  const withPair = (act: (pair: Pair) => void) => () => {
    const pair = world.pickPair();
    if (pair) act(pair);
  };
  const withMessage = (act: (message: Message, queue: string) => void) => () => {
    const message = random.pick(
      [...world.messages.values()].filter((m) => !m.pair.deleted && locate(world, m)),
    );
    if (message) act(message, world.broker.messages.queueOf(locate(world, message)).name);
  };

  world.excuses.push(covered);

  return {
    actions: {
      purge: [1, withPair(purge)],
      redrive: [3, withPair(redrive)],
      "redrive one": [1, withMessage(({ pair, id }) => redrive(pair, id))],
      "delete one": [2, withMessage(remove)],
      inspect: [1, withMessage(inspect)],
    },
    started() {
      doubt();
      purges = [];
    },
  };
}
