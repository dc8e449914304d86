import type { HookEngine } from "../hooks/hook.js";
import type { Scheduler } from "../scheduler/scheduler.js";
import type { Store } from "../store/store.js";
import type { Cipher } from "./cipher.js";
import type { Environment, Log } from "./environment.js";
import type { Journal } from "./journal.js";
import type { MessageIds } from "./message-ids.js";
import type { Names } from "./names.js";
import type { Pacer } from "./pacer.js";
import type { PayloadCache } from "./payload-cache.js";
import type { SharedCatalog } from "./shared-catalog.js";

export interface BrokerSettings {
  quantum: number;
  maxFrameBytes: number;
  maxPayloadBytes: number;
  maxHeaderBytes: number;
  maxDedupeKeys: number;
  cacheBytes: number;
  encryptionKeys: readonly Buffer[];
}

/** What a broker is handed. */
export interface BrokerParts {
  readonly settings: BrokerSettings;
  readonly store: Store;
  /** Without it, the store's own catalog has these entries. */
  readonly shared?: SharedCatalog;
  readonly hooks: HookEngine;
  readonly environment: Environment;
  readonly log: Log;
}

/** The machinery that all parts of the broker share. */
export interface Core extends BrokerParts {
  readonly scheduler: Scheduler;
  readonly pacer: Pacer;
  readonly journal: Journal;
  readonly cache: PayloadCache;
  readonly ids: MessageIds;
  readonly cipher: Cipher;
  readonly names: Names;
  readonly shared: SharedCatalog;
}
