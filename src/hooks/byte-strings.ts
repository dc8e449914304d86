/** Lua strings are bytes. Here each is a JavaScript string with one character per byte. */

/** V8 copies shorter results; from this length on it makes views of the parts instead. */
const SHORTEST_VIEW_LENGTH = 13;

export function isAscii(text: string): boolean {
  for (let at = 0; at < text.length; at++) {
    if (text.charCodeAt(at) > 0x7f) return false;
  }
  return true;
}

/** A flat copy, so that keeping a slice or a concatenation does not keep what it was made from. */
export function detach(text: string): string {
  return text.length < SHORTEST_VIEW_LENGTH ? text : ` ${text}`.slice(1);
}

export function toBytes(text: string): string {
  return isAscii(text) ? detach(text) : Buffer.from(text, "utf8").toString("latin1");
}

/** Bytes that are not UTF-8 become U+FFFD. */
export function fromBytes(bytes: string): string {
  return isAscii(bytes) ? bytes : Buffer.from(bytes, "latin1").toString("utf8");
}

/** One short line, for text of the script's or a tenant's choosing that ends up in replies and logs. */
export function toMessage(bytes: string, maxBytes: number): string {
  const text = fromBytes(bytes.length > maxBytes ? `${bytes.slice(0, maxBytes)}...` : bytes);
  return detach(text.replace(/\p{Cc}+/gu, " "));
}
