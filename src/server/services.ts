import type { Broker } from "../broker/broker.js";
import type { Log } from "../broker/environment.js";
import type { Refusal } from "../wire/errors.js";
import type { ApiKeys } from "./api-keys.js";
import type { BufferBudget } from "./buffer-budget.js";
import type { Cluster } from "./cluster/cluster.js";
import type { Settings } from "./settings.js";

/** What every connection shares. */
export interface Services {
  readonly settings: Settings;
  readonly broker: Broker;
  readonly keys: ApiKeys;
  readonly budget: BufferBudget;
  readonly cluster: Cluster;
  readonly log: Log;
}

/** A connection, as the listener sees it. */
export interface Door {
  /** Answers what it has started, refuses the rest for this reason, says goodbye and closes. */
  leave(reason: Refusal): void;
}
