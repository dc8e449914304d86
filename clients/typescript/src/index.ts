export type {
  AclPermission,
  ApiKeyInfo,
  ConfigEntry,
  CreateApiKeyResponse,
  ExplainKeyResponse,
  GetAclResponse,
  GetClusterResponse,
  GetStatsResponse,
  GroupInfo,
  HookStats,
  KeyActivity,
  PerFairnessKeyStats,
  PerThrottleKeyStats,
  QueueCounters,
  QueueInfo,
  ShardInfo,
  SubscriptionInfo,
  TopicCounters,
  TopicInfo,
  WaitReason,
} from "../../../src/wire/proto.generated.js";
export type {
  Admin,
  CreateOptions,
  KeyOverrides,
  ListMessagesOptions,
  MessagePage,
  QueueConfig,
  RedriveOptions,
  SubscribeOptions,
  TopicConfig,
} from "./admin.js";
export { FilaClient } from "./client.js";
export type { ConsumeOptions } from "./consumer.js";
export type { EnqueueOptions, EnqueueResult, OutgoingMessage } from "./enqueue.js";
export {
  AuthenticationError,
  ConnectionError,
  FilaError,
  type FilaErrorCode,
  MessageNotFoundError,
  OutcomeUnknownError,
  PermissionDeniedError,
  QueueAlreadyExistsError,
  QueueFullError,
  QueueNotFoundError,
} from "./errors.js";
export type { HandlerContext } from "./job.js";
export type { Message, MessageMetadata } from "./message.js";
export type { Position } from "./position.js";
export type { OutgoingRecord, PublishOptions, PublishResult } from "./publish.js";
export type { ReceiveOptions } from "./receive.js";
export type { ConnectOptions, TlsOptions } from "./settings.js";
export type { NackOptions } from "./settlement.js";
export type { MessageState, StoredMessage, StoredMessageMetadata } from "./stored-message.js";
export type { ReadOptions, TopicReader, TopicRecord } from "./topic-reader.js";
export type { Transaction } from "./transaction.js";
export type { BatchHandler, BatchWorkOptions, Handler, Worker, WorkOptions } from "./worker.js";
