import { fstatSync } from "node:fs";
import type { Command } from "commander";
import type { FilaClient, Message } from "../../clients/typescript/src/index.js";
import { messageJson, payloadText } from "../text/message-json.js";
import { withClient } from "./connection.js";
import { Interrupted, messageOf, UsageError } from "./errors.js";
import { print, wantsJson } from "./output.js";
import { interruption, unlessAborted } from "./signals.js";
import { parseDuration, wholeNumber } from "./values.js";

interface ConsumeFlags {
  count?: number;
  idleTimeout?: number;
}

/** For a file or a terminal, which takes all that it is given. */
const WINDOW = 256;
const RENEW_EVERY_MS = 250;
const MAX_TIMER_MS = 2 ** 31 - 1;

function messageLine(message: Message): string {
  const { fairnessKey, attemptCount } = message.metadata;
  const headers = JSON.stringify(message.headers);
  return `${message.id}  key=${fairnessKey}  attempts=${attemptCount}  ${headers}  ${payloadText(message)}`;
}

function stdoutIsPipe(): boolean {
  const stdout = fstatSync(process.stdout.fd);
  return stdout.isFIFO() || stdout.isSocket();
}

/** Prints a queue's messages, and acks each one that was written. */
class Printer {
  printed = 0;
  private readonly stop = new AbortController();
  private failure: Error | undefined;
  /** Oldest first. They never reject. */
  private readonly acks: Promise<void>[] = [];
  /**
   * A pipe swallows lines that its reader will never take, as `head` does when it has enough. Going one message
   * at a time lets the reader's exit show before the next write.
   */
  private readonly window = stdoutIsPipe() ? 1 : WINDOW;

  constructor(
    private readonly format: (message: Message) => string,
    interrupted: AbortSignal,
  ) {
    if (interrupted.aborted) this.stop.abort();
    interrupted.addEventListener("abort", () => this.stop.abort());
  }

  async run(client: FilaClient, queue: string, { count, idleTimeout }: ConsumeFlags): Promise<void> {
    const messages = client.consume(queue, { prefetch: this.window, limit: count, signal: this.stop.signal });
    const watchIdle = (): NodeJS.Timeout | undefined =>
      idleTimeout ? setTimeout(() => this.stop.abort(), Math.min(idleTimeout, MAX_TIMER_MS)) : undefined;
    let idle = watchIdle();
    try {
      for await (const message of messages) {
        clearTimeout(idle);
        if (this.acks.length >= this.window) await this.acks.shift();
        if (!(await this.write(message))) {
          // Released while the stream is open, it could come straight back.
          await messages.return?.();
          await message.release().catch(() => {});
          break;
        }
        this.printed++;
        this.acks.push(this.ack(message));
        idle = watchIdle();
      }
    } finally {
      clearTimeout(idle);
      await Promise.all(this.acks);
    }
    if (this.failure) throw this.failure;
  }

  /** Whether the whole line was written. */
  private async write(message: Message): Promise<boolean> {
    if (this.stop.signal.aborted) return false;
    // A reader such as `less` may keep a line waiting for longer than a lease. The ack reports a lost one.
    const renewal = setInterval(() => message.extend().catch(() => {}), RENEW_EVERY_MS);
    try {
      const written = print(this.format(message)).then(() => true);
      return (await unlessAborted(this.stop.signal, written)) ?? false;
    } catch (error) {
      this.fail(error as Error);
      return false;
    } finally {
      clearInterval(renewal);
    }
  }

  private ack(message: Message): Promise<void> {
    return message.ack().catch((error) => {
      const risk = `message ${message.id} was printed but its ack failed, so it may be delivered again`;
      this.fail(new Error(`${risk}: ${messageOf(error)}`));
    });
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.stop.abort();
  }
}

export function addConsumeCommand(program: Command): void {
  program
    .command("consume <queue>")
    .description("print messages and ack them, until Ctrl-C")
    .option("--count <n>", "stop after this many messages", wholeNumber(1))
    .option("--idle-timeout <duration>", "stop after this long with no message", parseDuration)
    .action(async (queue: string, flags: ConsumeFlags, command: Command) => {
      if (flags.idleTimeout === 0) throw new UsageError("--idle-timeout must be more than 0, such as 1s");
      const format = wantsJson(command)
        ? (message: Message) => JSON.stringify(messageJson(message))
        : messageLine;
      await withClient(command, async (client) => {
        const interrupted = interruption();
        const printer = new Printer(format, interrupted);
        await printer.run(client, queue, flags);
        if (!interrupted.aborted || printer.printed === flags.count) return;
        if (flags.count)
          throw new Interrupted(interrupted.reason, `consumed ${printer.printed} of ${flags.count}`);
      });
      // A line that a stalled reader never took would keep the process alive.
      if (process.stdout.writableLength > 0) process.exit();
    });
}
