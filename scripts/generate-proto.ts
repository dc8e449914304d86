/** Turns proto/ into one module of types and a descriptor, so that nothing reads .proto files at run time. */
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import protobuf from "protobufjs";

const project = fileURLToPath(new URL("..", import.meta.url));
const folder = join(project, "proto/fila/v1");
const SCALARS: Record<string, string> = { string: "string", bool: "boolean", bytes: "Uint8Array" };

function doc(comment: string | null, indent: string): string {
  return comment ? `${indent}/** ${comment.replaceAll("\n", " ").replaceAll("*/", "* /")} */\n` : "";
}

function member(field: protobuf.Field): string {
  const type = field.resolvedType?.name ?? SCALARS[field.type] ?? "number";
  const mark = field.options?.proto3_optional ? "?" : "";
  return `${doc(field.comment, "  ")}  ${field.name}${mark}: ${type}${field.repeated ? "[]" : ""};\n`;
}

const files = readdirSync(folder).map((name) => join(folder, name));
const root = new protobuf.Root().loadSync(files, { alternateCommentMode: true });
root.resolveAll();
const types = [
  root.lookupType("google.protobuf.Timestamp"),
  ...(root.lookup("fila.v1") as protobuf.Namespace).nestedArray.filter((t) => t instanceof protobuf.Type),
];

writeFileSync(
  join(project, "src/wire/proto.generated.ts"),
  [
    "// Made by scripts/generate-proto.ts from proto/.\n",
    ...types.map(
      (t) => `${doc(t.comment, "")}export interface ${t.name} {\n${t.fieldsArray.map(member).join("")}}\n`,
    ),
    `export interface Messages {\n${types.map((t) => `  ${t.name}: ${t.name};\n`).join("")}}\n`,
    `export const descriptor: object = ${JSON.stringify(root.toJSON())};\n`,
  ].join("\n"),
);
