/** Tells HTTP from FIBP and TLS by a connection's first bytes. */
const OPENINGS = ["GET ", "HEAD ", "POST ", "PUT ", "PATCH ", "DELETE ", "OPTIONS "];

function startOf(bytes: Buffer): string {
  return bytes.toString("latin1", 0, "OPTIONS ".length);
}

export function opensHttp(bytes: Buffer): boolean {
  const start = startOf(bytes);
  return OPENINGS.some((opening) => start.startsWith(opening));
}

/** Too few bytes have come to tell. */
export function mayOpenHttp(bytes: Buffer): boolean {
  const start = startOf(bytes);
  return OPENINGS.some((opening) => opening.length > start.length && opening.startsWith(start));
}
