import type { Environment } from "../../src/broker/environment.js";
import { SeededRandom } from "./seeded-random.js";

const MOST_TASKS_IN_AN_INSTANT = 20_000;

interface Task {
  atMs: number;
  run(): void;
}

/** Clocks and an event loop that move only when a test says so. Time passes in whole milliseconds. */
export class FakeEnvironment implements Environment {
  /** The test's own clock, which runs on across reboots. */
  nowMs = 0;
  /** Change it to make the wall clock jump. */
  wallOffsetMs = Date.UTC(2027, 0);
  /** How late the broker's next timer fires. */
  lateMs = () => 0;
  /** Runs after each task and the promises that it resolved. */
  afterTask = () => {};
  /** Times that a timer of the broker's has fired. */
  wakeUps = 0;
  private bootedAtMs = -100;
  private tasks: Task[] = [];
  private tasksThisInstant = 0;
  private readonly draws: SeededRandom;

  constructor(seed = 1) {
    this.draws = new SeededRandom(seed);
  }

  get waitingTasks(): number {
    return this.tasks.length;
  }

  /** Nothing more will run until time passes. */
  get settled(): boolean {
    return this.tasks.length === 0 || this.tasks[0].atMs > this.nowMs;
  }

  monotonicMs = () => this.nowMs - this.bootedAtMs;
  wallMs = () => this.nowMs + this.wallOffsetMs;
  random = () => this.draws.next();

  defer(task: () => void): void {
    this.after(0, task);
  }

  setTimer(afterMs: number, task: () => void): () => void {
    // As in Node, a timer takes at least a millisecond.
    return this.after(Math.max(1, Math.ceil(afterMs)) + this.lateMs(), () => {
      this.wakeUps++;
      task();
    });
  }

  /** A timer for the test itself. */
  after(afterMs: number, run: () => void): () => void {
    const task = { atMs: this.nowMs + afterMs, run };
    this.tasks.splice(this.tasks.findLastIndex(({ atMs }) => atMs <= task.atMs) + 1, 0, task);
    return () => {
      this.tasks = this.tasks.filter((other) => other !== task);
    };
  }

  /** Whatever was waiting to run never will, and the monotonic clock starts again. */
  reboot(): void {
    this.tasks = [];
    this.bootedAtMs = this.nowMs - 100;
  }

  /** With 0, it only finishes what is due. */
  async advance(forMs: number): Promise<void> {
    const untilMs = this.nowMs + forMs;
    await this.finishTask();
    while (this.tasks.length > 0 && this.tasks[0].atMs <= untilMs) await this.step();
    this.nowMs = untilMs;
  }

  /** Lets time pass until the promise settles. */
  async until<T>(promise: Promise<T>): Promise<T> {
    let done = false;
    const finish = () => {
      done = true;
    };
    promise.then(finish, finish);
    await this.finishTask();
    while (!done) {
      if (this.tasks.length === 0) throw new Error("nothing is left to run, and the promise has not settled");
      await this.step();
    }
    return promise;
  }

  /** Runs the next task, if there is one. */
  async step(): Promise<void> {
    const task = this.tasks.shift();
    if (!task) return;
    this.tasksThisInstant = task.atMs > this.nowMs ? 0 : this.tasksThisInstant + 1;
    if (this.tasksThisInstant > MOST_TASKS_IN_AN_INSTANT) throw new Error("busy loop: time does not pass");
    this.nowMs = task.atMs;
    task.run();
    await this.finishTask();
  }

  private async finishTask(): Promise<void> {
    await new Promise(setImmediate);
    this.afterTask();
  }
}
