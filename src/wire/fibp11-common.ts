/** The parts of FIBP 1.1 that the bodies of queues and of topics share. */
import type { EnqueueOutcome } from "./commands.js";
import { errorCode, errorNumber, Refusal } from "./errors.js";
import { Fields } from "./fields.js";
import { MAX_STRING_BYTES } from "./limits.js";
import type { Reader } from "./reader.js";
import type { Writer } from "./writer.js";

export const outcomeFields = new Fields<EnqueueOutcome>("reply", {
  duplicate: [1, "flag"],
  dropped: [2, "flag"],
});
export const spareReplyFields = new Fields<object>("reply", {});

export function writeError(writer: Writer, refusal: Refusal): void {
  writer.u16(errorNumber(refusal.code));
  writer.u8(refusal.retryable ? 1 : 0);
  // An error that could not be written would have no way to be reported. A UTF-16 unit takes up to three bytes.
  writer.str(refusal.message.slice(0, MAX_STRING_BYTES / 3));
  spareReplyFields.write(writer, spareReplyFields.none);
}

export function readError(reader: Reader): Refusal {
  const code = errorCode(reader.u16());
  const retryable = reader.u8() !== 0;
  const refusal = new Refusal(code, reader.str(), retryable);
  spareReplyFields.read(reader);
  return refusal;
}
