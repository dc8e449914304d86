import { randomBytes } from "node:crypto";
import type { SettleKind, SettleOptions } from "../../src/wire/commands.js";
import { Refusal } from "../../src/wire/errors.js";
import { FakeBroker } from "../support/fake-broker.js";
import { SeededRandom } from "../support/seeded-random.js";
import { type Lease, type Message, type Pair, Setting } from "./model.js";

/** One file of actions and checks. A check is an assertion in any of these. */
export interface Feature {
  /** What may happen next, each with its relative frequency. */
  actions?: Record<string, [weight: number, act: () => unknown]>;
  /** At the start, and after each restart, when every client is gone. */
  started?(): unknown;
  /** A consumer got a message. `lease.message.lease` is still the one before. */
  delivered?(lease: Lease): void;
  /** The broker accepted a settlement. */
  settled?(lease: Lease, kind: SettleKind, options: SettleOptions, askedAtMs: number): void;
  /** After every task of the event loop. */
  observe?(): void;
  /** Faults stop, and clients behave from now on. Limits and pauses stay. */
  calm?(): unknown;
  /** Remove whatever holds messages back. */
  lift?(): unknown;
  /** Everything has been consumed. */
  drained?(): void;
  /** And again, after one more restart. */
  finished?(): void;
}

export const KEYS = ["a", "b", "c", "d"];
export const THROTTLE_KEYS = ["slow", "fast", "tenant:1", "tenant:2", "free"];

/** The broker under test, and what the features know together. */
export class World {
  readonly random: SeededRandom;
  readonly rig: FakeBroker;
  readonly features: Feature[] = [];
  readonly pairs = new Map<string, Pair>();
  /** By payload. */
  readonly messages = new Map<string, Message>();
  /** Rules under which a message may vanish. */
  readonly excuses: ((message: Message) => boolean)[] = [];
  /** How often each notable thing has happened, to show that the checks had something to check. */
  readonly tally = new Map<string, number>();
  startedAtMs = 0;
  /** From then on, a restart may move stored times either way. */
  wallJumped = false;
  private readonly settings = new Map<string, { setting: Setting<unknown>; read(): unknown }>();
  private readonly errors: unknown[] = [];
  private readonly arrivals: (() => void)[] = [];

  constructor(readonly seed: number) {
    this.random = new SeededRandom(seed);
    const cacheBytes = this.random.pick([0, 4000, 1 << 20]);
    this.rig = new FakeBroker({ cacheBytes, encryptionKeys: [randomBytes(32)] }, seed);
  }

  get broker() {
    return this.rig.broker;
  }

  get nowMs(): number {
    return this.rig.clock.nowMs;
  }

  note(event: string): void {
    this.tally.set(event, (this.tally.get(event) ?? 0) + 1);
  }

  pickPair(): Pair | undefined {
    return this.random.pick([...this.pairs.values()]);
  }

  /** `read` gets the broker's own value, which is compared after each restart. It may be undefined once deleted. */
  setting<T>(name: string, initial: T, read: () => T | undefined): Setting<T> {
    if (!this.settings.has(name)) this.settings.set(name, { setting: new Setting(initial), read });
    return this.settings.get(name)?.setting as Setting<T>;
  }

  change<T>(setting: Setting<T>, value: T, request: Promise<unknown>): Promise<void> {
    setting.doubted.push(value);
    return this.ask(request, (answer) => {
      if (answer instanceof Refusal) return;
      setting.confirm(value, this.nowMs);
      setting.doubted.splice(setting.doubted.indexOf(value), 1);
    });
  }

  /** Any error but a Refusal fails the run, as does one from `answered`. */
  ask<T>(request: Promise<T>, answered: (answer: T | Refusal) => void = () => {}): Promise<void> {
    const refused = (error: unknown) => {
      if (!(error instanceof Refusal)) throw error;
      answered(error);
    };
    return request.then(answered, refused).catch((error) => void this.errors.push(error));
  }

  /** Runs after this task's answers, as a push follows the replies written before it. */
  arrive(handle: () => void): void {
    this.arrivals.push(handle);
  }

  async restart(downMs: number): Promise<void> {
    const { clock } = this.rig;
    clock.afterTask = () => {};
    await this.rig.restart(downMs);
    this.startedAtMs = this.nowMs;
    for (const [name, { setting, read }] of this.settings)
      setting.adopt(name, read() ?? setting.value, this.nowMs);
    for (const feature of this.features) await feature.started?.();
    clock.afterTask = () => {
      if (this.errors.length > 0) throw this.errors[0];
      for (const handle of this.arrivals.splice(0)) handle();
      for (const feature of this.features) feature.observe?.();
    };
  }
}
