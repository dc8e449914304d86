/** The JSON of messages on their way in and out, and of what is said about their leases. */
import { z } from "@hono/zod-openapi";
import { MAX_LEASE_MS } from "../../broker/queue-settings.js";
import { SMALLEST_UNIX_MS } from "../../text/message-json.js";
import type { SettleKind } from "../../wire/commands.js";
import type { ErrorCode } from "../../wire/errors.js";
import { MAX_COST, MAX_DURATION_MS, MAX_PRIORITY, MAX_TIME_MS } from "../../wire/limits.js";
import { STATUSES } from "./errors.js";
import { text, whole } from "./input.js";

const duration = whole(0, MAX_DURATION_MS);

/** Not z.record, whose copy would lose a header named __proto__. */
const headers = z
  .unknown()
  .superRefine((value, context) => {
    if (typeof value !== "object" || value === null || Array.isArray(value))
      return context.addIssue('must be an object, such as {"tenant":"acme"}');
    const bad = Object.entries(value).find((pair) => pair.some((part) => !text.safeParse(part).success));
    if (bad) context.addIssue({ code: "custom", path: [bad[0]], message: "must be valid text in quotes" });
  })
  .openapi({ type: "object", additionalProperties: { type: "string" } }) as z.ZodType<Record<string, string>>;

export const NEW_MESSAGE = z.strictObject({
  headers: headers.optional(),
  payload: z
    .unknown()
    .refine((value) => typeof value !== "string" || text.safeParse(value).success, "must be valid text")
    .optional()
    .describe(
      "Text, or any other JSON value, which is stored as it was written. Give this or payloadBase64.",
    ),
  payloadBase64: z.string().optional(),
  cost: whole(1, MAX_COST).optional(),
  priority: whole(0, MAX_PRIORITY).optional(),
  delayMs: duration.optional(),
  deliverAtMs: whole(SMALLEST_UNIX_MS, MAX_TIME_MS, "Unix milliseconds").optional(),
  ttlMs: duration.optional(),
  dedupeKey: text.optional(),
});

export const ENQUEUED = z
  .object({
    id: z.string(),
    duplicate: z
      .boolean()
      .optional()
      .describe("The dedupe key was known, and the id is the first message's."),
    dropped: z.boolean().optional().describe("The queue's overflow policy discarded the message."),
  })
  .openapi("Enqueued");

export const NEW_RECORD = NEW_MESSAGE.pick({
  headers: true,
  payload: true,
  payloadBase64: true,
  dedupeKey: true,
});

export const PUBLISHED = z
  .object({
    offset: z.int(),
    duplicate: z
      .boolean()
      .optional()
      .describe("The dedupe key was known, and the offset is the first record's."),
  })
  .openapi("Published");

export const FAILURE = z
  .object({
    error: z.object({
      code: z.enum(Object.keys(STATUSES) as ErrorCode[]),
      message: z.string(),
      retryable: z.boolean(),
    }),
  })
  .openapi("Failure");

const time = z.iso.datetime();

const SHOWN = {
  id: z.string(),
  queue: z.string(),
  fairnessKey: z.string(),
  weight: z.int(),
  throttleKeys: z.array(z.string()),
  attemptCount: z.int().describe("0 until an attempt has failed."),
  lastError: z.string().optional(),
  priority: z.int(),
  cost: z.int(),
  enqueuedAt: time,
  headers: z.record(z.string(), z.string()),
  payload: z.string().optional().describe("When the payload is UTF-8."),
  payloadBase64: z.string().optional().describe("When it is not."),
};

export const STORED_MESSAGE = z
  .object({
    ...SHOWN,
    state: z.enum(["pending", "delayed", "leased"]),
    leasedAt: time.optional(),
    failedAt: time.optional(),
    dueAt: time.optional(),
    expiresAt: time.optional(),
    payloadSize: z.int(),
    payloadTruncated: z.boolean().optional().describe("A listing has only the first 1 KiB."),
  })
  .openapi("StoredMessage");

export const LEASED_MESSAGE = z
  .object({ ...SHOWN, leasedAt: time, leaseMs: z.int(), leaseToken: z.string() })
  .openapi("LeasedMessage");

export const TOPIC_RECORD = z
  .object({
    offset: z.int(),
    publishedAt: time,
    headers: SHOWN.headers,
    payload: SHOWN.payload,
    payloadBase64: SHOWN.payloadBase64,
  })
  .openapi("TopicRecord");

/** Never 0, which would settle whatever lease the message has. */
export const LEASE = z.strictObject({
  leaseToken: z.string("must be the text that came with the message, in quotes").regex(/^[1-9]\d{0,15}$/),
});

export const SETTLEMENTS = {
  ack: { summary: "Remove", schema: LEASE },
  nack: {
    summary: "Report a failed attempt at",
    schema: LEASE.extend({
      error: z.string().optional(),
      delayMs: duration.optional().describe("Retry after this long, whatever the queue's policy."),
      deadLetter: z.boolean().optional(),
      pauseThrottle: text.optional().describe("A throttle key of the message, to pause for pauseMs."),
      pauseMs: duration.optional(),
    }),
  },
  extend: {
    summary: "Ask for more time with",
    schema: LEASE.extend({
      leaseMs: whole(1, MAX_LEASE_MS)
        .optional()
        .describe("From now. Default: the queue's visibility timeout."),
    }),
  },
  release: { summary: "Hand back", schema: LEASE },
} satisfies Record<SettleKind, { summary: string; schema: z.ZodObject }>;
