import { Broker } from "../broker/broker.js";
import { type Log, realEnvironment } from "../broker/environment.js";
import type { SharedCatalog } from "../broker/shared-catalog.js";
import { createLuaEngine } from "../hooks/index.js";
import type { Store } from "../store/store.js";
import { ApiKeys } from "./api-keys.js";
import type { BufferBudget } from "./buffer-budget.js";
import { ALONE } from "./cluster/cluster.js";
import type { Standby } from "./cluster/standby.js";
import type { Listener } from "./listener.js";
import type { Services } from "./services.js";
import type { Settings } from "./settings.js";

export interface RoleContext {
  readonly settings: Settings;
  readonly log: Log;
  readonly budget: BufferBudget;
  /** The process cannot go on. */
  onFailure(error: Error): void;
}

/** What stands behind the port. It depends on the store: on PostgreSQL it changes as leaders do. */
export interface Role {
  /** Who takes a new connection. */
  readonly serving: Services | Standby;
  /** For the log. */
  readonly details: object;
  /** Called once the port is bound. */
  start(listener: Listener, boundAddr: string): Promise<void>;
  /** Before the connections are closed: no more deliveries, and nothing waits. */
  drain(): void;
  close(): Promise<void>;
}

/** Loads a broker from its store. */
export async function openBroker(
  { settings, log, budget }: RoleContext,
  store: Store,
  shared?: SharedCatalog,
): Promise<Services> {
  const { fibp, limits, scheduler, encryptionKeys } = settings;
  const broker = await Broker.open({
    settings: {
      ...limits,
      ...scheduler,
      maxFrameBytes: fibp.maxFrameBytes,
      cacheBytes: settings.store.cacheBytes,
      encryptionKeys,
    },
    store,
    shared,
    hooks: createLuaEngine(settings.lua),
    environment: realEnvironment,
    log,
  });
  return {
    settings,
    log,
    budget,
    broker,
    keys: new ApiKeys(broker, settings.auth?.bootstrapApiKey),
    cluster: ALONE,
  };
}
