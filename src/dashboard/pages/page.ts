import type { Health } from "../data/api.js";
import type { Reading } from "../data/poll.js";
import type { Traffic } from "../data/traffic.js";
import type { Route } from "../route.js";

export interface PageProps extends Route {
  health: Health;
  /** Polled on every page, so that rates have a history when they are next shown. */
  traffic: Reading<Traffic>;
}
