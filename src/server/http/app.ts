/** Everything that the port serves over HTTP, and the checks that come before it. */
import { createRequire } from "node:module";
import { type Context, Hono } from "hono";
import type { Session } from "../../broker/stream.js";
import { excerpt, Refusal } from "../../wire/errors.js";
import { MAX_ADMIN_REQUEST_BYTES } from "../../wire/limits.js";
import { Caller } from "../caller.js";
import { asRefusal } from "../faults.js";
import type { Services } from "../services.js";
import { ADMIN_ROUTES } from "./admin-routes.js";
import { dashboardFile } from "./dashboard.js";
import { errorJson, locationOf, statusOf } from "./errors.js";
import type { Exchange } from "./exchange.js";
import { decodeBody, parseBody, parseQuery } from "./input.js";
import { MESSAGE_ROUTES } from "./message-routes.js";
import { METRICS_TYPE } from "./metric-family.js";
import { Metrics } from "./metrics.js";
import { openApiDocument } from "./openapi.js";
import { checkHost, checkOrigin } from "./origin.js";
import { partsOf, type Route } from "./route.js";
import { TOPIC_ROUTES } from "./topic-routes.js";

type Env = { Bindings: { exchange: Exchange } };

const API = "/api/v1";
const ROUTES = [...MESSAGE_ROUTES, ...TOPIC_ROUTES, ...ADMIN_ROUTES];
const { version } = createRequire(import.meta.url)("../../../../package.json") as { version: string };

function refuse(exchange: Exchange, refusal: Refusal, headers: Record<string, string> = {}): Response {
  return exchange.json(errorJson(refusal), statusOf(refusal), {
    ...headers,
    ...(refusal.retryable && { "Retry-After": "1" }),
    ...(refusal.code === "UNAUTHENTICATED" && { "WWW-Authenticate": "Bearer" }),
  });
}

export function createApp(services: Services): Hono<Env> {
  const { broker, keys, settings, log } = services;
  // One for all requests and never closed, since a lease outlives the connection that it was given on.
  const session = broker.openSession();
  const metrics = new Metrics(version);
  let document: object | undefined;

  function passingSession(exchange: Exchange): Session {
    const passing = broker.openSession();
    void exchange.ended.then(() => broker.closeSession(passing));
    return passing;
  }

  function callerOf(exchange: Exchange, ownSession = false): Caller {
    const { headers } = exchange.incoming;
    const caller = new Caller(services, ownSession ? passingSession(exchange) : session);
    if (exchange.host.leaving) throw exchange.host.leaving;
    if (!keys.enabled) checkOrigin(headers);
    else {
      const key = /^Bearer +(.+)$/i.exec(headers.authorization ?? "")?.[1];
      if (key === undefined)
        throw new Refusal(
          "UNAUTHENTICATED",
          "authentication required: send the header Authorization: Bearer KEY",
        );
      // Node gives a header one character for each byte.
      caller.authenticate(Buffer.from(key, "latin1"));
      exchange.host.admit();
    }
    return caller;
  }

  async function serve(route: Route, { req, env: { exchange } }: Context<Env>): Promise<Response> {
    const caller = callerOf(exchange, route.ownSession);
    const params: Record<string, string> = req.param();
    if (route.needs) caller.check({ kind: route.needs, name: params.topic ?? params.queue });
    const query = parseQuery(route.query, req.url);
    const source = decodeBody(
      await (route.bulky
        ? exchange.readBody(settings.fibp.maxFrameBytes, "max_frame_size")
        : exchange.readBody(Math.min(MAX_ADMIN_REQUEST_BYTES, settings.fibp.maxFrameBytes), "")),
    );
    const body = parseBody(route.body, source);
    const reply = await route.run({ caller, exchange, params, query, body, source });
    return reply instanceof Response ? reply : exchange.json(reply);
  }

  const app = new Hono<Env>();
  app.onError((error, { env: { exchange } }) => {
    const refusal = asRefusal(error, log);
    const location = locationOf(refusal, exchange.incoming.url ?? "/", settings.tls !== undefined);
    return location
      ? exchange.json(errorJson(refusal), statusOf(refusal), { Location: location })
      : refuse(exchange, refusal);
  });
  app.get("/health", ({ env: { exchange } }) => {
    const stopping = exchange.host.leaving !== undefined;
    // Failing storage is still a 200: only a write shows that it has recovered, so traffic must keep coming.
    const status = stopping ? "stopping" : broker.core.journal.failing ? "storage-failing" : "ok";
    return exchange.json({ status, auth: keys.enabled, version }, stopping ? 503 : 200);
  });

  app.use(({ env }, next) => {
    if (!keys.enabled) checkHost(env.exchange.incoming.headers, settings.http.allowedHosts);
    return next();
  });
  app.get("/", ({ env }) => dashboardFile(env.exchange, "index.html"));
  app.get("/assets/*", ({ env, req }) => dashboardFile(env.exchange, req.path.slice(1)));
  app.get(`${API}/openapi.json`, ({ env }) => {
    document ??= openApiDocument(API, ROUTES, version);
    return env.exchange.json(document);
  });
  app.get("/metrics", async ({ env: { exchange } }) =>
    exchange.reply(200, await metrics.scrape(callerOf(exchange)), { "Content-Type": METRICS_TYPE }),
  );
  for (const route of ROUTES) {
    const { method, path } = partsOf(route.at);
    app.on(method, API + path.replace(/\{(\w+)\}/g, ":$1"), (context) => serve(route, context));
  }

  app.notFound(({ env, req }) => {
    const takes = (method: string): boolean =>
      app.router.match(method, req.path)[0].some(([[, matched]]) => matched.method === method);
    const allowed = ["GET", "POST", "PUT", "PATCH", "DELETE"].filter(takes).join(", ");
    const path = excerpt(req.path);
    if (allowed)
      return refuse(env.exchange, new Refusal("UNSUPPORTED", `${path} takes ${allowed}, not ${req.method}`), {
        Allow: allowed,
      });
    return refuse(env.exchange, new Refusal("NOT_FOUND", `no such route: ${path}; see ${API}/openapi.json`));
  });
  return app;
}
