import type { Published } from "../../../src/wire/commands.js";
import { Op } from "../../../src/wire/frame.js";
import { readPublishResult } from "../../../src/wire/topic-frames.js";
import type { Writer } from "../../../src/wire/writer.js";
import { checkNames, checkText } from "./checks.js";
import { hasDedupeKey, type OutgoingMessage, skipContent, writeContent } from "./enqueue.js";
import type { FilaError } from "./errors.js";
import type { Call, RequestKind } from "./request.js";
import { ANY_BROKER, type Router } from "./router.js";
import { submitEach } from "./tally.js";

export interface PublishOptions {
  /** A repeat within the topic's dedupe window returns the first offset. It lets the client retry safely. */
  dedupeKey?: string;
}

export interface OutgoingRecord extends Pick<OutgoingMessage, "headers" | "payload"> {
  topic: string;
  options?: PublishOptions;
}

export type PublishResult =
  | {
      ok: true;
      offset: number;
      /** The dedupe key was known, and `offset` is the first record's. */
      duplicate: boolean;
    }
  | { ok: false; error: FilaError };

const RECORD_NAMES = ["topic", "headers", "payload", "options"] as const;
const OPTION_NAMES = ["dedupeKey"] as const;

const PUBLISH: RequestKind<OutgoingRecord, Published> = {
  op: Op.PUBLISH,
  replay: "if-unsent",
  batched: true,
  skip: skipContent,
  write: writeOutgoingRecord,
  read: readPublishResult,
};
const PUBLISH_DEDUPED: typeof PUBLISH = { ...PUBLISH, replay: "always" };

export function writeOutgoingRecord(writer: Writer, record: OutgoingRecord): void {
  if (record.options !== undefined) checkNames("the publish options", record.options, OPTION_NAMES);
  writeContent(writer, checkText("topic", record.topic), record);
}

function submit(router: Router, record: OutgoingRecord, call: Call<Published>): void {
  router.outboxOf(record.topic).add(hasDedupeKey(record) ? PUBLISH_DEDUPED : PUBLISH, record, call);
}

export function publish(router: Router, record: OutgoingRecord): Promise<number> {
  return new Promise((resolve, reject) =>
    submit(router, record, { resolve: ({ offset }) => resolve(offset), reject }),
  );
}

export async function publishMany(
  router: Router,
  records: readonly OutgoingRecord[],
): Promise<PublishResult[]> {
  router.checkOpen(ANY_BROKER);
  return submitEach(
    "records",
    records,
    (record, call: Call<Published>) => {
      checkNames("a record", record, RECORD_NAMES);
      submit(router, record, call);
    },
    ({ offset, duplicate = false }) => ({ ok: true as const, offset, duplicate }),
  );
}
