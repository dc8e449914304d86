import type { GetStatsResponse } from "../../../wire/proto.generated.js";
import type { QueueTraffic } from "../../data/traffic.js";
import type { Shares } from "./shares.js";

export interface TabProps {
  queue: string;
  /** With the first page of each list. */
  stats: GetStatsResponse;
  shares: Shares;
  traffic: QueueTraffic | undefined;
  query: URLSearchParams;
}
