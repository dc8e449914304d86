import { Cell, storedCell } from "./cell.js";

const READ_TIMEOUT_MS = 15_000;

/** Kept for this tab only. */
export const apiKey = storedCell("sessionStorage", "fila.apiKey");
/** The broker has turned down the key in use, or wants one. */
export const keyRefused = new Cell(false);
/** When the broker stopped answering. */
export const disconnectedAtMs = new Cell<number | undefined>(undefined);

/** `code` is the broker's, or DISCONNECTED. */
export class RequestError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export interface RequestOptions {
  query?: Record<string, string | number | undefined>;
  body?: object;
  /** A key to try in place of the one in use. */
  key?: string;
}

function disconnected(method: string): RequestError {
  disconnectedAtMs.set(disconnectedAtMs.value ?? Date.now());
  const outcome = method === "GET" ? "" : " The change may or may not have been made.";
  return new RequestError("DISCONNECTED", `The broker did not answer.${outcome}`);
}

export function queryText(query: RequestOptions["query"] = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : [`${name}=${encodeURIComponent(value)}`],
  );
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}

/** `path` is relative, so that the dashboard also works behind a proxy's prefix. */
export async function request<Reply>(
  method: string,
  path: string,
  options: RequestOptions = {},
): Promise<Reply> {
  const { query, body, key = apiKey.value } = options;
  const headers = new Headers();
  if (key) headers.set("authorization", `Bearer ${key}`);
  if (body) headers.set("content-type", "application/json");

  let response: Response;
  let reply: { error?: { code: string; message: string } };
  try {
    response = await fetch(path + queryText(query), {
      method,
      headers,
      body: body && JSON.stringify(body),
      cache: "no-store",
      // A large purge or redrive may rightly take long.
      signal: method === "GET" ? AbortSignal.timeout(READ_TIMEOUT_MS) : undefined,
    });
    reply = response.status === 204 ? {} : await response.json();
  } catch {
    throw disconnected(method);
  }
  // Any other failure was written by a proxy.
  if (!response.ok && !reply.error?.code) throw disconnected(method);
  disconnectedAtMs.set(undefined);
  if (!reply.error) return reply as Reply;
  if (response.status === 401 && options.key === undefined && key === apiKey.value) keyRefused.set(true);
  throw new RequestError(reply.error.code, reply.error.message);
}
