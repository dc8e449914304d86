/** How a message is shown, whether it was delivered or inspected. */
import { isUtf8 } from "node:buffer";
import type { Message, StoredMessage } from "../../clients/typescript/src/index.js";

type AnyMessage = Message | StoredMessage;

function isTruncated(message: AnyMessage): boolean {
  return "payloadSize" in message && message.payloadSize > message.payload.length;
}

/** Undefined if the payload is not UTF-8. */
function textOf(message: AnyMessage): string | undefined {
  const { payload } = message;
  // A listing may have cut the last character, of up to four bytes, in two.
  for (let cut = 0; cut <= (isTruncated(message) ? 3 : 0); cut++) {
    const bytes = payload.subarray(0, payload.length - cut);
    if (isUtf8(bytes)) return bytes.toString();
  }
  return undefined;
}

export function payloadText(message: AnyMessage): string {
  return textOf(message) ?? `base64:${message.payload.toString("base64")}`;
}

/** `fila enqueue --file` reads this back. */
export function messageJson(message: AnyMessage): object {
  const payload = textOf(message);
  return {
    id: message.id,
    ...message.metadata,
    ...("state" in message && { state: message.state, payloadSize: message.payloadSize }),
    headers: message.headers,
    ...(payload === undefined ? { payloadBase64: message.payload.toString("base64") } : { payload }),
    ...(isTruncated(message) && { payloadTruncated: true }),
  };
}
