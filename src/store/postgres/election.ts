import { setTimeout as sleep } from "node:timers/promises";
import { COMMIT_FUNCTION } from "./commit.js";
import { type Client, connect, disconnect, prepare, shardSchema } from "./connect.js";
import type { Identity } from "./identity.js";
import { migrate, SHARD_MIGRATIONS } from "./migrations.js";
import { FENCE_FUNCTION, Term } from "./term.js";

const LOOK_EVERY_MS = 200;
const LOOK_TIMEOUT_MS = 4000;
/** A leader whose beat has stood still this long is frozen or cut off, and has stopped by its own clock. */
const DEPOSE_AFTER_MS = 8000;
/** "Fila" in ASCII: the first half of the advisory lock's key. */
const LOCK_CLASS = 0x46696c61;

/** An expression: whether this session now has the lock of the shard $1. */
export const TRY_LOCK = `pg_try_advisory_lock(${LOCK_CLASS}, hashtext($1) & 2147483647)`;

const HOLDER = `
  SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 2
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
    AND classid = ${LOCK_CLASS} AND objid = (hashtext($1) & 2147483647)`;

export interface Candidate {
  url: string;
  shard: string;
  /** Where clients reach this broker. */
  addr: string;
  sync: "full" | "normal";
  identity: Identity;
}

/** One broker's wait for a shard's advisory lock. PostgreSQL does all of the agreeing. */
export class Election {
  /** The address of the broker that holds the lock, as last seen. */
  leader: string | undefined;
  private client: Client | undefined;
  private lastSeen = "";
  private lastSeenAtMs = 0;

  constructor(private readonly candidate: Candidate) {}

  /** One look. Throws when PostgreSQL cannot be used. */
  async stand(): Promise<Term | undefined> {
    try {
      const isNew = !this.client;
      this.client ??= await connect(this.candidate.url);
      const { client } = this;
      const timer = setTimeout(() => disconnect(client), LOOK_TIMEOUT_MS);
      return await (isNew ? this.enter(client) : this.look(client)).finally(() => clearTimeout(timer));
    } catch (error) {
      this.withdraw();
      throw error;
    }
  }

  /** Looks until it wins, or with undefined until the signal. `onError` may throw to give up. */
  async win(signal: AbortSignal, onError: (error: Error) => void): Promise<Term | undefined> {
    while (!signal.aborted) {
      const term = await this.stand().catch(onError);
      if (term) return term;
      await sleep(LOOK_EVERY_MS, undefined, { signal }).catch(() => {});
    }
    this.withdraw();
    return undefined;
  }

  withdraw(): void {
    if (this.client) disconnect(this.client);
    this.client = this.leader = undefined;
    this.lastSeen = "";
  }

  private async enter(client: Client): Promise<Term | undefined> {
    await prepare(client, this.candidate.sync);
    await client.query(`SET search_path = ${shardSchema(this.candidate.shard)}`);
    return this.look(client);
  }

  private async look(client: Client): Promise<Term | undefined> {
    const { shard } = this.candidate;
    const { rows } = await client.query(
      `SELECT ${TRY_LOCK} AS won, (${HOLDER}) AS pid,
              to_regclass('leader') IS NOT NULL AS created`,
      [shard],
    );
    const [{ won, pid, created }] = rows;
    if (won) return this.takeOver(client);

    const [leader] = created ? (await client.query("SELECT epoch, beat, addr FROM leader")).rows : [];
    const seen = `${pid} ${leader?.epoch} ${leader?.beat}`;
    const nowMs = performance.now();
    if (seen !== this.lastSeen) {
      this.lastSeen = seen;
      this.lastSeenAtMs = nowMs;
    } else if (nowMs - this.lastSeenAtMs > DEPOSE_AFTER_MS) {
      await client.query(`SELECT pg_terminate_backend(pid) FROM (${HOLDER}) holder WHERE pid = $2`, [
        shard,
        pid,
      ]);
    }
    this.leader = leader?.addr && leader.addr !== this.candidate.addr ? leader.addr : undefined;
    return undefined;
  }

  private async takeOver(client: Client): Promise<Term> {
    await this.candidate.identity.confirmStore(client);
    // Only the leader migrates, so a newer standby does not change the schema under an older leader.
    await migrate(client, shardSchema(this.candidate.shard), SHARD_MIGRATIONS);
    await client.query(`${FENCE_FUNCTION}; ${COMMIT_FUNCTION}`);
    const sentAtMs = performance.now();
    const { rows } = await client.query("UPDATE leader SET epoch = epoch + 1, addr = $1 RETURNING epoch", [
      this.candidate.addr,
    ]);
    this.client = this.leader = undefined;
    return new Term(client, rows[0].epoch, sentAtMs);
  }
}
