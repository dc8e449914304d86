import type { Field, Type } from "protobufjs/light.js";
import {
  ADMIN_OPS,
  type AdminName,
  type AdminRequest,
  type AdminResponse,
  decodeMessage,
  encodeMessage,
  messageType,
  type Sparse,
} from "../../../src/wire/admin.js";
import { checkBoolean, checkInteger, checkNames, checkText, MAX_U32, mustBe } from "./checks.js";
import type { Link } from "./link.js";
import type { RequestKind } from "./request.js";
import type { Router } from "./router.js";

/** `route` is the name whose route it takes. */
export async function adminRequest<Name extends AdminName>(
  router: Router,
  route: string,
  name: Name,
  request: Sparse<AdminRequest<Name>>,
): Promise<AdminResponse<Name>> {
  checkMessage("the request", messageType(`${name}Request`), request);
  return router.call(route, kindOf(name), encodeMessage(`${name}Request`, request));
}

/** For this broker and no other. */
export function directRequest<Name extends AdminName>(
  link: Link,
  name: Name,
  request: Sparse<AdminRequest<Name>>,
): Promise<AdminResponse<Name>> {
  return link.call(kindOf(name), encodeMessage(`${name}Request`, request));
}

function kindOf<Name extends AdminName>(name: Name): RequestKind<Uint8Array, AdminResponse<Name>> {
  const readOnly = /^(Get|List|Explain|Backup)/.test(name);
  return {
    op: ADMIN_OPS[name],
    replay: readOnly ? "always" : "if-unsent",
    readOnly,
    sliced: name === "Redrive" || name === "Purge" || name === "DeleteQueue",
    batched: false,
    write: (writer, body) => writer.bytes(body),
    read: (reader) => decodeMessage(`${name}Response`, reader.bytes(reader.remaining)),
  };
}

/** protobufjs would drop an unknown name, and wrap or round a number that does not fit. */
function checkMessage(name: string, type: Type, message: unknown): void {
  const values = message as Record<string, unknown>;
  checkNames(name, values, Object.keys(type.fields));
  for (const field of type.fieldsArray) {
    const value = values[field.name];
    if (value === undefined) continue;
    if (!field.repeated) checkValue(field.name, field, value);
    else if (!Array.isArray(value)) throw mustBe(field.name, "an array", value);
    else for (const [index, item] of value.entries()) checkValue(`${field.name}[${index}]`, field, item);
  }
}

function checkValue(name: string, field: Field, value: unknown): void {
  const { resolvedType, type } = field.resolve() as Field;
  if (resolvedType) checkMessage(name, resolvedType as Type, value);
  else if (type === "string") checkText(name, value);
  else if (type === "bool") checkBoolean(name, value);
  else if (type !== "double") checkInteger(name, value, 0, type === "uint32" ? MAX_U32 : undefined);
  else if (!Number.isFinite(value)) throw mustBe(name, "a finite number", value);
}
