/** Schemas for the JSON form of the messages in proto/, made from their descriptor. */
import { z } from "@hono/zod-openapi";
import protobuf from "protobufjs/light.js";
import { list, text, whole } from "./input.js";

const MAX_UINT32 = 2 ** 32 - 1;

const SCALARS: Record<string, z.ZodType> = {
  string: text,
  bool: z.boolean(),
  double: z.number(),
  uint32: whole(0, MAX_UINT32),
  uint64: whole(0, Number.MAX_SAFE_INTEGER),
  int64: z.int(),
};

function nestedType(field: protobuf.Field): protobuf.Type | undefined {
  const { resolvedType } = field.resolve() as protobuf.Field;
  return resolvedType instanceof protobuf.Type ? resolvedType : undefined;
}

function scalar(field: protobuf.Field): z.ZodType {
  if (field.type in SCALARS) return SCALARS[field.type];
  throw new Error(`${field.fullName} is of type ${field.type}, which has no JSON form yet`);
}

/** What is inside it may be left out, as on the wire. */
export function requestField(field: protobuf.Field): z.ZodType {
  const inner = nestedType(field)?.fieldsArray.map((part) => [part.name, requestField(part).optional()]);
  const item = inner ? z.strictObject(Object.fromEntries(inner)) : scalar(field);
  return field.repeated ? list(field.name, item) : item;
}

/** A query holds only text. */
export function queryField(field: protobuf.Field): z.ZodType {
  if (field.type === "string") return text;
  const toNumber = (value: unknown): unknown => (/^\d+$/.test(String(value)) ? Number(value) : value);
  return z.preprocess(toNumber, scalar(field));
}

const replies = new Map<protobuf.Type, z.ZodType>();

/** Every field is there, unless it is marked `optional`. */
export function replySchema(type: protobuf.Type): z.ZodType {
  const known = replies.get(type);
  if (known) return known;
  const fields = type.fieldsArray.map((field) => {
    const nested = nestedType(field);
    const item = nested ? replySchema(nested) : scalar(field);
    if (field.repeated) return [field.name, z.array(item)];
    return [field.name, field.options?.proto3_optional ? item.optional() : item];
  });
  const schema = z.object(Object.fromEntries(fields)).openapi(type.name);
  replies.set(type, schema);
  return schema;
}
