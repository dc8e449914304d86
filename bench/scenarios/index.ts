import { backlog } from "./backlog.js";
import { bulk } from "./bulk.js";
import { catchUp } from "./catch-up.js";
import { churn } from "./churn.js";
import { deepBacklog } from "./deep-backlog.js";
import { failover } from "./failover.js";
import { fanOut } from "./fan-out.js";
import { hookCost } from "./hook-cost.js";
import { keys } from "./keys.js";
import { latency } from "./latency.js";
import { postgres } from "./postgres.js";
import { publishing } from "./publishing.js";
import { quietTenant } from "./quiet-tenant.js";
import type { Scenario } from "./scenario.js";
import { shapes } from "./shapes.js";
import { steady } from "./steady.js";
import { throttled } from "./throttled.js";
import { throughput } from "./throughput.js";

/** In the order in which they run and are shown. */
export const SCENARIOS: Scenario[] = [
  throughput,
  postgres,
  failover,
  latency,
  quietTenant,
  keys,
  throttled,
  hookCost,
  shapes,
  publishing,
  fanOut,
  catchUp,
  backlog,
  deepBacklog,
  churn,
  bulk,
  steady,
];
