/** Runs the real `fila` executable. */
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { type BrokerProcess, cleanEnv, PROJECT } from "./broker-process.js";

export const FILA = join(PROJECT, "bin/fila");

export interface CliOptions {
  cwd?: string;
  env?: Record<string, string>;
  /** All of stdin. */
  input?: string | Buffer;
}

export interface CliResult {
  /** Null after a kill. */
  code: number | null;
  stdout: string;
  stderr: string;
}

export class CliProcess {
  readonly child: ChildProcessWithoutNullStreams;
  readonly exited: Promise<CliResult>;
  private stdout = "";
  private stderr = "";

  /** Leaves stdin open. */
  constructor(args: string[], { cwd, env }: CliOptions = {}) {
    this.child = spawn(process.execPath, [FILA, ...args], { cwd, env: cleanEnv(env) });
    for (const name of ["stdout", "stderr"] as const) {
      this.child[name].setEncoding("utf8").on("data", (text) => {
        this[name] += text;
      });
    }
    // A command that fails need not read all of its input.
    this.child.stdin.on("error", () => {});
    this.exited = once(this.child, "close").then(([code]) => ({
      code,
      stdout: this.stdout,
      stderr: this.stderr,
    }));
  }

  /** Resolves with stdout once it matches. Rejects if the command ends first. */
  async printed(pattern: RegExp): Promise<string> {
    while (!pattern.test(this.stdout)) {
      const outcome = await Promise.race([once(this.child.stdout, "data"), this.exited]);
      if (!Array.isArray(outcome))
        throw new Error(`fila ended without printing ${pattern}: ${outcome.stderr}`);
    }
    return this.stdout;
  }
}

export function runCli(args: string[], options: CliOptions = {}): Promise<CliResult> {
  const running = new CliProcess(args, options);
  running.child.stdin.end(options.input);
  return running.exited;
}

/** A command as words with spaces between, or as a list when a word has a space in it. */
type Words = string | string[];

/** `fila`, pointed at one broker and run in its folder. */
export class Cli {
  constructor(
    private readonly broker: BrokerProcess,
    private readonly env: Record<string, string> = {},
  ) {}

  start(words: Words): CliProcess {
    const args = typeof words === "string" ? words.split(" ") : words;
    return new CliProcess(args, {
      cwd: this.broker.folder,
      env: { FILA_ADDR: this.broker.addr, ...this.env },
    });
  }

  run(words: Words, input?: string | Buffer): Promise<CliResult> {
    const running = this.start(words);
    running.child.stdin.end(input);
    return running.exited;
  }

  /** The stdout of a command that must succeed. */
  async ok(words: Words, input?: string | Buffer): Promise<string> {
    const { code, stdout, stderr } = await this.run(words, input);
    if (code !== 0) throw new Error(`fila ${words} exited with ${code}: ${stderr}`);
    return stdout;
  }

  /** The one line on stderr of a command that must fail. */
  async fails(words: Words, input?: string | Buffer): Promise<string> {
    const { code, stderr } = await this.run(words, input);
    if (code && /^error: .+\n$/.test(stderr)) return stderr.trimEnd();
    throw new Error(`fila ${words} should fail with one line, but exited with ${code}: ${stderr}`);
  }

  /** Runs with --json, and parses each line. */
  async jsonLines(words: Words, input?: string | Buffer) {
    const stdout = await this.ok(typeof words === "string" ? `${words} --json` : [...words, "--json"], input);
    return stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  }

  async json(words: Words, input?: string | Buffer) {
    const values = await this.jsonLines(words, input);
    if (values.length !== 1) throw new Error(`fila ${words} printed ${values.length} JSON values`);
    return values[0];
  }
}
