import type {
  ExplainKeyResponse,
  GetStatsResponse,
  ListConfigResponse,
  ListQueuesResponse,
  ListTopicsResponse,
  PurgeResponse,
  QueueConfig,
  RedriveResponse,
  SetKeyRequest,
} from "../../wire/proto.generated.js";
import { request } from "./request.js";

export interface Health {
  auth: boolean;
  version: string;
}

export interface StoredMessage {
  id: string;
  state: string;
  fairnessKey: string;
  throttleKeys: string[];
  weight: number;
  priority: number;
  cost: number;
  attemptCount: number;
  lastError?: string;
  enqueuedAt: string;
  leasedAt?: string;
  failedAt?: string;
  dueAt?: string;
  expiresAt?: string;
  headers: Record<string, string>;
  payload?: string;
  payloadBase64?: string;
  payloadSize: number;
}

export interface MessagePage {
  messages: StoredMessage[];
  next?: string;
}

export type KeyChange = Omit<SetKeyRequest, "queue" | "key">;

export const DEAD_LETTER_SUFFIX = ".dlq";

const ROOT = "api/v1";
const at = (queue: string, rest = ""): string => `${ROOT}/queues/${encodeURIComponent(queue)}${rest}`;
const messageAt = (queue: string, id: string): string => at(queue, `/messages/${encodeURIComponent(id)}`);

export const api = {
  health: (): Promise<Health> => request("GET", "health", { key: "" }),

  listQueues: (key?: string): Promise<ListQueuesResponse> => request("GET", `${ROOT}/queues`, { key }),
  createQueue: (name: string, config: Partial<QueueConfig>): Promise<void> =>
    request("POST", `${ROOT}/queues`, { body: { name, config } }),
  updateQueue: (queue: string, config: Partial<QueueConfig>): Promise<void> =>
    request("PATCH", at(queue), { body: { config } }),
  stats: (queue: string, limit: number, offset = 0): Promise<GetStatsResponse> =>
    request("GET", at(queue), { query: { limit, offset } }),
  pauseQueue: (queue: string, paused: boolean): Promise<void> =>
    request("POST", at(queue, paused ? "/pause" : "/resume"), { body: {} }),
  purge: (queue: string, key?: string): Promise<PurgeResponse> =>
    request("POST", at(queue, "/purge"), { body: { key } }),
  redrive: (queue: string, body: { count?: number; id?: string; key?: string }): Promise<RedriveResponse> =>
    request("POST", at(queue, "/redrive"), { body }),

  explainKey: (queue: string, key: string): Promise<ExplainKeyResponse> =>
    request("GET", at(queue, "/key"), { query: { key } }),
  setKey: (queue: string, key: string, body: KeyChange): Promise<void> =>
    request("PATCH", at(queue, "/key"), { query: { key }, body }),

  listMessages: (
    queue: string,
    query: { key?: string; state?: string; limit: number; after?: string },
  ): Promise<MessagePage> => request("GET", at(queue, "/messages"), { query }),
  getMessage: (queue: string, id: string): Promise<StoredMessage> =>
    request<{ message: StoredMessage }>("GET", messageAt(queue, id)).then(({ message }) => message),
  deleteMessage: (queue: string, id: string): Promise<void> => request("DELETE", messageAt(queue, id)),

  listTopics: (): Promise<ListTopicsResponse> => request("GET", `${ROOT}/topics`),

  listConfig: (prefix: string): Promise<ListConfigResponse> =>
    request("GET", `${ROOT}/config`, { query: { prefix } }),
  setConfig: (key: string, value: string): Promise<void> =>
    request("PUT", `${ROOT}/config/entry`, { query: { key }, body: { value } }),
  deleteConfig: (key: string): Promise<void> => request("DELETE", `${ROOT}/config/entry`, { query: { key } }),
  pauseThrottle: (key: string, durationMs: number): Promise<void> =>
    request("POST", `${ROOT}/throttles/pause`, { body: { key, durationMs } }),
};
