import assert from "node:assert/strict";
import type { Session } from "../../../src/broker/stream.js";
import type { Topic } from "../../../src/broker/topics/topic.js";
import type { PublishResult } from "../../../src/wire/commands.js";
import { Refusal } from "../../../src/wire/errors.js";
import { payloadOf } from "../../../src/wire/record.js";
import { enqueueItem, type FakeConsumer, ROUTING_HOOK } from "../../support/fake-broker.js";
import { type Book, Ledger } from "../ledger.js";
import { type Feature, KEYS, type World } from "../world.js";

const TOPICS = ["s", "t"];
const QUEUES = ["fed1", "fed2"];
const GROUPS = ["g", "h"];
const PICKY_HOOK = `
function on_enqueue(msg)
  if msg.headers.key == "d" then return { reject = "not this key" } end
  return { fairness_key = msg.headers.key }
end`;

/** Topics, with queues of their own to feed. The ledger checks each commit, and this file what clients are told. */
export function topics(world: World): Feature {
  const { random, rig } = world;
  const ledger = new Ledger(world);
  /** By payload. */
  const sent = new Map<string, { dedupeKey: string | undefined; atMs: number; refused?: boolean }>();
  const transactions: string[][] = [];
  /** By "TOPIC_ID:GROUP": the offsets that a group may have. The first is the last that was confirmed. */
  const commits = new Map<string, (number | undefined)[]>();
  let readers: { session: Session; offsets: Map<Topic, number> }[] = [];
  let consumers: FakeConsumer[] = [];

  const bookOf = (topic: Topic) => ledger.books.get(topic.id) as Book;
  const ask = (request: Promise<unknown>) => void world.ask(request);
  const newReader = () => ({ session: world.broker.openSession(), offsets: new Map<Topic, number>() });
  const retention = () => ({
    retainMs: random.pick([0, 0, 300, 5000]),
    retainBytes: random.pick([0, 0, 150, 1000]),
  });
  const position = ({ nextOffset }: Topic) =>
    random.pick([
      "earliest",
      "latest",
      String(random.between(0, nextOffset)),
      new Date(rig.clock.wallMs() - random.between(0, 2000)).toISOString(),
    ]);

  function createTopic(name: string) {
    const config = { ...retention(), encrypt: random.chance(0.3), dedupeWindowMs: random.pick([0, 300]) };
    return world.ask(world.broker.topics.create(name, config));
  }

  function createQueue(name: string) {
    return world.ask(
      world.broker.queues.create(name, {
        onEnqueueScript: random.pick([ROUTING_HOOK, PICKY_HOOK]),
        encrypt: random.chance(0.7),
        ordered: random.chance(0.5),
        maxDepth: random.pick([0, 0, 5]),
        maxDepthPerKey: random.pick([0, 0, 2]),
        overflow: random.maybe(0.7, ["drop-oldest", "drop-newest", "wait"]),
      }),
    );
  }

  function subscribe(topic: Topic, queue: string) {
    const filters = KEYS.filter(() => random.chance(0.25)).map((value) => ({ key: "key", value }));
    return world.ask(world.broker.topics.subscribe(topic.name, queue, position(topic), filters));
  }

  function confirm(payload: string, topic: Topic, result: PublishResult): void {
    const own = sent.get(payload) as NonNullable<ReturnType<typeof sent.get>>;
    own.refused = result instanceof Refusal ? result.code !== "STORAGE" : result.duplicate;
    if (result instanceof Refusal) return;
    const { records } = bookOf(topic);
    const logged = records[result.offset]?.payload;
    if (result.duplicate) {
      assert(
        own.dedupeKey && sent.get(logged)?.dedupeKey === own.dedupeKey,
        `${payload} does not repeat ${logged}`,
      );
      world.note("record repeated");
      return;
    }
    assert.equal(logged, payload, `${payload} is confirmed, and not at its offset`);
    if (!own.dedupeKey || (world.wallJumped && world.startedAtMs > 0)) return;
    const twin = records
      .slice(0, result.offset)
      .map((record) => sent.get(record.payload))
      .findLast((other) => other?.dedupeKey === own.dedupeKey);
    assert(!twin || own.atMs - twin.atMs >= topic.dedupeWindowMs, `${payload} is a repeat within the window`);
  }

  function publish(together: boolean): void {
    const batch = Array.from({ length: random.pick([1, 2, 8]) }, () => random.pick(world.broker.topics.all))
      .filter((topic) => topic !== undefined)
      .map((topic) => {
        const payload = `record ${sent.size}`;
        const dedupeKey = random.maybe(together ? 0 : 0.2, ["x", "y", `of ${world.nowMs >> 9}`]);
        sent.set(payload, { dedupeKey, atMs: world.nowMs });
        return {
          payload,
          topic,
          item: enqueueItem(topic.name, { payload, dedupeKey, key: random.pick(KEYS) }),
        };
      });
    const publishes = batch.map(({ item }) => item);
    if (together) transactions.push(batch.map(({ payload }) => payload));
    if (random.chance(0.1)) publishes.push(enqueueItem("no-such-topic"));
    const request: Promise<PublishResult[]> = together
      ? world.broker.transactions
          .commit(readers[0].session, { acks: [], enqueues: [], publishes })
          .then(({ published }) => published)
      : world.broker.publishing.publish(publishes);
    void world.ask(request, (results) => {
      for (const [i, { payload, topic }] of batch.entries())
        confirm(payload, topic, results instanceof Refusal ? results : results[i]);
    });
  }

  function seek(topic: Topic): void {
    const queue = random.pick([...topic.subscriptions.keys()]);
    const cursor = queue && bookOf(topic).cursors.get(queue.id);
    if (!cursor) return;
    const { seeking } = bookOf(topic);
    cursor.seeks++;
    seeking.push(queue.id);
    void world.ask(world.broker.topics.seek(topic.name, queue.name, position(topic)), (offset) => {
      seeking.splice(seeking.indexOf(queue.id), 1);
      if (offset instanceof Refusal || bookOf(topic).cursors.get(queue.id) !== cursor) return;
      assert(cursor.visited.has(offset), `a seek to ${offset} is confirmed, and not stored`);
    });
  }

  function trim(topic: Topic, before: number) {
    bookOf(topic).trimAsked = Math.max(bookOf(topic).trimAsked, before);
    return world.ask(world.broker.topics.trim(topic.name, String(before)));
  }

  function read(topic: Topic): void {
    const { session, offsets } = random.pick(readers);
    const group = random.maybe(0.5, GROUPS);
    const offset = offsets.get(topic) ?? 0;
    const holder = group && topic.groups.get(group)?.reader;
    const request = {
      topic: topic.name,
      group,
      offset,
      max: random.pick([1, 3, 100]),
      waitMs: random.pick([0, 200]),
    };
    void world.ask(world.broker.reading.read(session, request), (page) => {
      if (holder && holder !== session) {
        assert.equal((page as Refusal).code, "GROUP_BUSY");
        world.note("group busy");
      }
      if (page instanceof Refusal) return assert.doesNotMatch(page.message, /missing|decrypted/);
      const { records, first } = bookOf(topic);
      const start = offset + page.missed;
      assert(page.missed === 0 || start <= first, "a reader skips records that are kept");
      if (page.missed > 0) world.note("reader told of a gap");
      assert.deepEqual(
        page.records.map((record) => [
          record.offset,
          payloadOf(record.record).toString(),
          record.publishedAtMs,
        ]),
        records.slice(start, page.nextOffset).map(({ payload, atMs }, i) => [start + i, payload, atMs]),
      );
      offsets.set(topic, page.nextOffset);
    });
  }

  function commit(topic: Topic): void {
    const group = random.pick(GROUPS);
    const offset = random.between(0, topic.nextOffset);
    const possible = commits.get(`${topic.id}:${group}`) ?? [undefined];
    commits.set(`${topic.id}:${group}`, possible);
    possible.push(offset + 1);
    void world.ask(
      world.broker.reading.commit(random.pick(readers).session, topic.name, group, offset),
      (answer) => {
        possible.splice(possible.lastIndexOf(offset + 1), 1);
        if (!(answer instanceof Refusal)) possible[0] = offset + 1;
      },
    );
  }

  function consume(queue: string, credits: number): void {
    if (!world.broker.queues.find(queue)) return;
    const consumer = rig.open(credits, queue, { window: false });
    consumer.onMessage = (message) => {
      const stored = ledger.fed.get(world.broker.core.ids.parse(message.id));
      world.arrive(() => {
        assert.equal(message.payload, stored?.payload, "a record is delivered that was not fed");
        void consumer.send("ack", message);
      });
    };
    consumers.push(consumer);
  }

  const withTopic = (act: (topic: Topic, queue: string) => unknown) => () => {
    const topic = random.pick(world.broker.topics.all);
    if (topic) void act(topic, random.pick(QUEUES));
  };
  const rarely = (act: () => unknown) => () => void (random.chance(0.3) && act());
  const withQueue = (act: (name: string) => Promise<unknown>) => () => {
    const name = random.pick(QUEUES);
    ask(world.broker.queues.find(name) ? act(name) : createQueue(name));
  };

  rig.store.onApplied = (changes) => ask((async () => ledger.audit(changes))());

  return {
    actions: {
      publish: [10, () => publish(random.chance(0.25))],
      "create topic": [1, () => void createTopic(random.pick(TOPICS))],
      "delete topic": [1, rarely(withTopic(({ name }) => ask(world.broker.topics.delete(name))))],
      "change retention": [
        1,
        rarely(withTopic(({ name }) => ask(world.broker.topics.update(name, retention())))),
      ],
      trim: [1, withTopic((topic) => trim(topic, random.between(0, topic.nextOffset)))],
      subscribe: [2, withTopic(subscribe)],
      unsubscribe: [
        1,
        rarely(withTopic(({ name }, queue) => ask(world.broker.topics.unsubscribe(name, queue)))),
      ],
      seek: [1, withTopic(seek)],
      read: [2, withTopic(read)],
      "commit group": [1, withTopic(commit)],
      "replace reader": [
        1,
        () => {
          world.broker.closeSession((readers.shift() as (typeof readers)[0]).session);
          readers.push(newReader());
        },
      ],
      "consume fed": [2, () => consume(random.pick(QUEUES), random.between(1, 10))],
      "change fed queue": [
        3,
        withQueue((name) =>
          random.pick<() => Promise<unknown>>([
            () => world.broker.queues.pause(name, random.chance(0.3)),
            () =>
              world.broker.queues.update(name, { onEnqueueScript: random.pick([ROUTING_HOOK, PICKY_HOOK]) }),
            () => world.broker.backlog.redrive(rig.queue(`${name}.dlq`), 0, "", undefined),
            async () => random.chance(0.3) && world.broker.deleteQueue(name),
          ])(),
        ),
      ],
    },

    async started() {
      const isFirst = readers.length === 0;
      readers = [newReader(), newReader()];
      consumers = [];
      if (isFirst) {
        await rig.clock.until(Promise.all([...TOPICS.map(createTopic), ...QUEUES.map(createQueue)]));
        await rig.clock.until(
          Promise.all(world.broker.topics.all.map((topic, i) => subscribe(topic, QUEUES[i]))),
        );
      }
      const { all } = world.broker.topics;
      assert.equal(all.length, [...ledger.books.values()].filter(({ deleted }) => !deleted).length);
      for (const topic of all) {
        const book = bookOf(topic);
        book.missed = 0;
        assert.deepEqual([topic.firstOffset, topic.nextOffset], [book.first, book.records.length]);
        for (const { queue, cursor } of topic.subscriptions.values())
          assert.equal(cursor, book.cursors.get(queue.id)?.offset);
        for (const group of GROUPS) {
          const offset = topic.groups.get(group)?.nextOffset;
          assert(
            (commits.get(`${topic.id}:${group}`) ?? [undefined]).includes(offset),
            `${group} is at ${offset}`,
          );
          commits.set(`${topic.id}:${group}`, [offset]);
        }
      }
    },

    observe() {
      ledger.latestWallMs = Math.max(ledger.latestWallMs, rig.clock.wallMs());
      for (const topic of world.broker.topics.all) {
        for (const { obstacle } of topic.subscriptions.values()) {
          assert.doesNotMatch(obstacle, /missing|decrypted/);
          if (obstacle.endsWith("full")) world.note("subscription held up");
        }
      }
    },

    calm() {
      for (const consumer of consumers.splice(0)) consumer.disconnect();
    },

    async lift() {
      for (const name of QUEUES) {
        await rig.run(world.ask(world.broker.queues.pause(name, false)));
        for (const queue of [name, `${name}.dlq`]) consume(queue, 1_000_000);
      }
      await rig.clock.advance(600_000);
      for (const topic of world.broker.topics.all) {
        const { records, first, missed } = bookOf(topic);
        const { retainMs, retainBytes } = topic.stored;
        const bytes = records.slice(first).reduce((sum, record) => sum + record.bytes, 0);
        assert.equal(topic.retention.bytes, bytes);
        assert(bytes <= (retainMs > 0 ? 0 : retainBytes || bytes), `${topic.name} keeps too much`);
        assert(topic.counters.missed >= missed, "missed records are not counted");
        for (const { cursor } of topic.subscriptions.values())
          assert.equal(cursor, records.length, "it still lags");
        assert.equal(topic.followers.size, 0);
        await rig.run(
          random.chance(0.5) ? world.broker.topics.delete(topic.name) : trim(topic, records.length),
        );
      }
    },

    drained() {
      assert.deepEqual(rig.store.chunks, [], "the store keeps records");
      for (const { dedupe } of world.broker.topics.all) assert.equal(dedupe.size, 0);
    },

    finished() {
      const queues = world.broker.queues.byId();
      for (const { kind, name } of rig.store.catalog.values()) {
        if (!["log-head", "log-tail", "subscription", "group"].includes(kind)) continue;
        const [topicId, queueId] = name.split(":").map(Number);
        const owned = !ledger.books.get(topicId)?.deleted && (kind !== "subscription" || queues.has(queueId));
        assert(owned, `the store keeps the ${kind} ${name}`);
      }
      for (const [payload, { refused }] of sent)
        assert(!(refused && ledger.homes.has(payload)), `${payload} is kept`);
      for (const payloads of transactions)
        assert(
          new Set(payloads.map((payload) => ledger.homes.has(payload))).size <= 1,
          `only some of ${payloads}`,
        );
    },
  };
}
