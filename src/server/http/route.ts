import type { z } from "@hono/zod-openapi";
import type { PermissionKind } from "../access.js";
import type { Caller } from "../caller.js";
import type { Exchange } from "./exchange.js";

export type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE";

/** A request that has been authenticated and has passed its schemas. */
export interface Call<Body> {
  caller: Caller;
  exchange: Exchange;
  params: Record<string, string>;
  query: object;
  body: Body;
  /** The body as it was written. */
  source: string;
}

/** One operation under /api/v1. The router, the validation and the OpenAPI document are all made from this. */
export interface Route<Body = unknown> {
  /** With `{name}` for a parameter. */
  at: `${Method} /${string}`;
  /** The operation's id, from which client generators name a method. */
  id: string;
  tag: string;
  summary: string;
  /** Needed on the path's queue or topic. The caller checks it anyway; this refuses before the body is read. */
  needs?: PermissionKind;
  /** Runs in a session that closes when the exchange ends, and so gives up what it held. */
  ownSession?: boolean;
  query?: z.ZodObject;
  body?: z.ZodType<Body>;
  /** The body may be as large as a frame, where others have the limit of an admin request. */
  bulky?: boolean;
  /** A schema of JSON, or the media type of a file. */
  reply: z.ZodType | string;
  run(call: Call<Body>): Promise<object | Response>;
}

/** Infers the type of `body` for `run`. */
export function route<Body>(definition: Route<Body>): Route {
  return definition;
}

export function partsOf(at: Route["at"]): { method: Method; path: string; params: string[] } {
  const [method, path] = at.split(" ");
  return {
    method: method as Method,
    path,
    params: Array.from(path.matchAll(/\{(\w+)\}/g), ([, name]) => name),
  };
}
