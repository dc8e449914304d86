/** Limits that are part of the protocol or the stored format, and so are not settings. */

export const MAX_FRAME_BYTES = 16 * 1024 * 1024;
/** Room kept in a frame for all that may travel with a record: its id, keys and times, and the longest last error. */
export const ENVELOPE_BYTES = 12 * 1024;
/** Protobuf is decoded whole, before the permission check, and two bytes of it can make an object. */
export const MAX_ADMIN_REQUEST_BYTES = 1024 * 1024;
export const MAX_BATCH_ITEMS = 0xffff;
/** Acks, and also enqueues. A transaction runs without a pause, hooks and all. */
export const MAX_TRANSACTION_ITEMS = 1000;
/** One connection's messages that wait for room in full queues, each counted with its overhead. */
export const MAX_WAITING_BYTES = 32 * 1024 * 1024;
export const WAITING_OVERHEAD_BYTES = 1024;
export const MAX_STRING_BYTES = 0xffff;
export const MAX_HEADERS = 255;
export const MAX_NAME_LENGTH = 200;
/** Fairness, throttle and dedupe keys, in UTF-8 bytes. */
export const MAX_KEY_BYTES = 255;
export const MAX_THROTTLE_KEYS = 16;
export const MAX_WEIGHT = 1_000_000;
export const MAX_COST = 1_000_000_000;
export const MAX_PRIORITY = 255;
/** Delays, TTLs and pauses: ten years. */
export const MAX_DURATION_MS = 10 * 365 * 24 * 3600 * 1000;
/** The latest time that a Date can hold. */
export const MAX_TIME_MS = 8.64e15;
/** A longer nack error is cut, not refused. */
export const MAX_ERROR_BYTES = 4096;
export const MAX_SCRIPT_BYTES = 64 * 1024;
export const MAX_CONFIG_KEY_BYTES = 512;
export const MAX_CONFIG_VALUE_BYTES = 64 * 1024;
