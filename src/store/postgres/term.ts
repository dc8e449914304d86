import type { QueryConfig, QueryResult } from "pg";
import { type Client, codeOf, disconnect, wasRolledBack } from "./connect.js";

const BEAT_EVERY_MS = 1000;
/** A leader that has not been confirmed for this long stops. It is well before a standby would depose it. */
const CONFIRMED_FOR_MS = 6000;
const FENCED = "FL001";
const READ_ONLY = "25006";

/** Every write begins with this, so a leader that has been replaced can change nothing. */
export const FENCE_FUNCTION = `
  CREATE OR REPLACE FUNCTION fence(mine bigint) RETURNS void LANGUAGE plpgsql AS $$
  BEGIN
    UPDATE leader SET beat = beat + 1 WHERE epoch = mine;
    IF NOT FOUND THEN RAISE 'another broker has taken over this shard' USING ERRCODE = '${FENCED}'; END IF;
  END $$`;

/** One broker's time as a shard's leader: the connection that holds the lock, and on which every write goes. */
export class Term {
  /** Called once, before any write in progress is reported as failed. */
  onEnd: (cause: Error) => void = () => {};
  private cause: Error | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private writes = 0;
  private lapsed = false;
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly client: Client,
    readonly epoch: number,
    /** When the latest statement that confirmed the epoch was sent. */
    private confirmedAtMs: number,
  ) {
    client.on("error", (error) => this.end(error));
    client.on("end", () => this.end(new Error("the connection to PostgreSQL closed")));
    this.timer = setInterval(() => this.beat(), BEAT_EVERY_MS / 2);
  }

  /** False as soon as another broker could be leading, even if this process has only just been thawed. */
  get current(): boolean {
    this.lapsed ||= this.cause !== undefined || performance.now() - this.confirmedAtMs >= CONFIRMED_FOR_MS;
    return !this.lapsed;
  }

  /** The statement must call `fence`. An unknown outcome ends the term, so that memory is rebuilt from the store. */
  write(query: QueryConfig): Promise<QueryResult> {
    this.writes++;
    const result = this.last.then(() => this.send(query)).finally(() => this.writes--);
    this.last = result.catch(() => {});
    return result;
  }

  end(cause: Error): void {
    if (this.cause) return;
    this.cause = cause;
    clearInterval(this.timer);
    this.onEnd(cause);
    disconnect(this.client);
  }

  private async send(query: QueryConfig): Promise<QueryResult> {
    if (!this.current) this.beat();
    if (this.cause) throw this.cause;
    const sentAtMs = performance.now();
    try {
      const result = await this.client.query(query);
      this.confirmedAtMs = sentAtMs;
      return result;
    } catch (error) {
      if (!wasRolledBack(error) || [FENCED, READ_ONLY].includes(codeOf(error))) this.end(error as Error);
      throw error;
    }
  }

  private beat(): void {
    if (!this.current)
      this.end(new Error(`PostgreSQL has not confirmed this leader for ${CONFIRMED_FOR_MS} ms`));
    else if (performance.now() - this.confirmedAtMs >= BEAT_EVERY_MS && this.writes <= 1) {
      this.write({ text: "SELECT fence($1)", values: [this.epoch] }).catch(() => {});
    }
  }
}
