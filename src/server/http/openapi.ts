import { OpenAPIHono, type RouteConfig, z } from "@hono/zod-openapi";
import { FAILURE } from "./message-schemas.js";
import { partsOf, type Route } from "./route.js";

function json(schema: z.ZodType): { "application/json": { schema: z.ZodType } } {
  return { "application/json": { schema } };
}

function operation(prefix: string, { at, id, tag, summary, query, body, reply }: Route): RouteConfig {
  const { method, path, params } = partsOf(at);
  const file = { schema: { type: "string", format: "binary" } } as const;
  return {
    method: method.toLowerCase() as RouteConfig["method"],
    path: prefix + path,
    operationId: id,
    tags: [tag],
    summary,
    request: {
      params: z.object(Object.fromEntries(params.map((name) => [name, z.string()]))),
      query,
      body: body && { required: !body.safeParse({}).success, content: json(body) },
    },
    responses: {
      200: { description: "Done", content: typeof reply === "string" ? { [reply]: file } : json(reply) },
      default: { description: "Refused", content: json(FAILURE) },
    },
  };
}

/** Made from the schemas that check requests, so the two cannot differ. */
export function openApiDocument(prefix: string, routes: readonly Route[], version: string): object {
  const described = new OpenAPIHono();
  const registry = described.openAPIRegistry;
  registry.registerComponent("securitySchemes", "apiKey", { type: "http", scheme: "bearer" });
  for (const route of routes) registry.registerPath(operation(prefix, route));
  return described.getOpenAPI31Document({
    openapi: "3.1.0",
    info: { title: "Fila", version },
    // The second is for a broker that runs without API keys.
    security: [{ apiKey: [] }, {}],
  });
}
