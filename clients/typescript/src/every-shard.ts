import { setTimeout as sleep } from "node:timers/promises";
import type { AdminName, AdminRequest, AdminResponse, Sparse } from "../../../src/wire/admin.js";
import type { ShardInfo } from "../../../src/wire/proto.generated.js";
import { adminRequest, directRequest } from "./admin-request.js";
import { now } from "./alarm.js";
import { FilaError, isMisrouted, toFilaError } from "./errors.js";
import { ANY_BROKER, type Router } from "./router.js";
import { readAddress } from "./settings.js";

const RETRY_MS = 200;

/** Makes a request that is safe to repeat of each shard's leader. It waits out a failover as any call does. */
export async function onEveryShard<Name extends AdminName>(
  router: Router,
  name: Name,
  request: Sparse<AdminRequest<Name>>,
): Promise<AdminResponse<Name>[]> {
  const giveUpAt = now() + router.settings.reconnectWaitMs;
  // Both at once, so that a lone broker costs one round trip.
  let [first, cluster] = await Promise.all([
    adminRequest(router, ANY_BROKER, name, request),
    adminRequest(router, ANY_BROKER, "GetCluster", {}),
  ]);
  if (cluster.shards.length <= 1) return [first];

  const responses = new Map<string, AdminResponse<Name>>();
  const ask = async ({ name: shard, leader }: ShardInfo): Promise<FilaError | undefined> => {
    if (responses.has(shard)) return undefined;
    const address = shard === cluster.shard ? router.linkOf(ANY_BROKER).address : readAddress(leader);
    if (!address) return noLeader(shard);
    try {
      router.checkOpen(ANY_BROKER);
      responses.set(shard, await directRequest(router.linkTo(address), name, request));
      return undefined;
    } catch (thrown) {
      const cause = toFilaError(thrown);
      if (isMisrouted(cause)) return noLeader(shard);
      const Class = cause.constructor as typeof FilaError;
      return new Class(cause.code, `the shard ${shard}: ${cause.message}`, {
        retryable: cause.retryable,
        cause,
      });
    }
  };
  for (;;) {
    const errors = (await Promise.all(cluster.shards.map(ask))).filter((error) => error !== undefined);
    if (errors.length === 0) return [...responses.values()];
    const lasting = errors.find((error) => !error.retryable);
    if (lasting || now() >= giveUpAt) throw lasting ?? errors[0];
    await sleep(RETRY_MS);
    cluster = await adminRequest(router, ANY_BROKER, "GetCluster", {});
  }
}

function noLeader(shard: string): FilaError {
  return new FilaError("NO_LEADER", `the shard ${shard} has no leader at the moment`, { retryable: true });
}
