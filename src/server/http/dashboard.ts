import { readFile } from "node:fs/promises";
import { extname } from "node:path";
import { excerpt, Refusal } from "../../wire/errors.js";
import type { Exchange } from "./exchange.js";

const FOLDER = new URL("../../../dashboard/", import.meta.url);
const TYPES: Record<string, string> = {
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
};
const POLICY = [
  "default-src 'self'",
  "img-src 'self' data:",
  "object-src 'none'",
  "base-uri 'none'",
  "form-action 'self'",
  "frame-ancestors 'none'",
].join("; ");

/** One of the dashboard's built files. */
export async function dashboardFile(exchange: Exchange, path: string): Promise<Response> {
  const missing = new Refusal("NOT_FOUND", `the dashboard has no file ${excerpt(path)}`);
  if (!/^(assets\/)?\w[\w.-]{0,100}$/.test(path)) throw missing;
  const bytes = await readFile(new URL(path, FOLDER)).catch((error: NodeJS.ErrnoException) => {
    throw error.code === "ENOENT" ? missing : error;
  });
  return exchange.reply(200, bytes, {
    "Content-Type": TYPES[extname(path)] ?? "application/octet-stream",
    "Content-Security-Policy": POLICY,
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
  });
}
