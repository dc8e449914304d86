import { excerpt, invalid, Refusal } from "../../wire/errors.js";
import type { GetClusterResponse } from "../../wire/proto.generated.js";

export const DEFAULT_SHARD = "main";

/** What a serving broker knows of other shards. */
export interface Cluster {
  /** Empty on SQLite. */
  readonly shard: string;
  status(): GetClusterResponse;
  /** The shard of a queue or a topic, if that is another one. */
  otherShardOf(name: string): string | undefined;
  /** Sends a client to the shard's leader. */
  redirect(shard: string): Refusal;
  /** Runs `create` once the name is this shard's. An empty `shard` is this one. */
  create(kind: "queue" | "topic", name: string, shard: string, create: () => Promise<void>): Promise<void>;
  /** Frees the name once `remove` has run. */
  remove(name: string, remove: () => Promise<void>): Promise<void>;
}

/** FIBP 1.0 clients follow this text, so it has to be all of it. */
export function redirectTo(leader: string | undefined, shard: string): Refusal {
  if (leader !== undefined) return new Refusal("WRONG_BROKER", `leader_hint:${leader}`);
  return new Refusal("NO_LEADER", `the shard ${shard} has no leader at the moment`);
}

/** Refuses an address that means "every interface". */
export function advertisedAddr(addr: string): string {
  if (!/^(0\.0\.0\.0|\[::\]):/.test(addr)) return addr;
  throw new Error(
    `other brokers cannot send clients to ${addr}; set [fibp] advertise_addr or FILA_ADVERTISE_ADDR`,
  );
}

export function unknownShard(shard: string, known: readonly string[]): Refusal {
  return invalid(
    `no running broker has the shard ${JSON.stringify(excerpt(shard))}; the shards are ${known.join(", ")}`,
  );
}

/** A broker on SQLite. */
export const ALONE: Cluster = {
  shard: "",
  status: () => ({ shard: "", shards: [] }),
  otherShardOf: () => undefined,
  redirect: (shard) => redirectTo(undefined, shard),
  create: (_kind, _name, shard, create) =>
    shard === "" || shard === DEFAULT_SHARD ? create() : Promise.reject(unknownShard(shard, [DEFAULT_SHARD])),
  remove: (_name, remove) => remove(),
};
