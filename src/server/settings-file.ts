/** Finds and reads fila.toml, and sorts its keys into known and unknown. */
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { parse, TomlError } from "smol-toml";
import { decodeText, TextError } from "../text/decoder.js";
import { nearest, pasteHint } from "../text/spelling.js";
import { systemReason } from "../text/system-error.js";
import { isKey, KEYS, type Key, SECURITY_SECTIONS, SettingsError, sectionOf } from "./settings-keys.js";

export interface SettingsFile {
  path: string;
  values: Map<Key, unknown>;
  /** Empty ones included. */
  sections: Set<string>;
  warnings: string[];
}

type Table = Record<string, unknown>;

const SYSTEM_FILE = "/etc/fila/fila.toml";
const KEY_NAMES = Object.keys(KEYS);
const SECTIONS = new Set(KEY_NAMES.map(sectionOf));
/** What people call the security sections when they do not look them up. */
const SECURITY_SYNONYMS = ["ssl", "mtls", "authentication", "security"];

/** A file that was asked for must exist. */
export function readSettingsFile(chosen: string | undefined, cwd: string): SettingsFile | undefined {
  const paths = chosen === undefined ? [resolve(cwd, "fila.toml"), SYSTEM_FILE] : [resolve(cwd, chosen)];
  for (const path of paths) {
    let bytes: Buffer;
    try {
      bytes = readFileSync(path);
    } catch (error) {
      if (chosen === undefined && (error as NodeJS.ErrnoException).code === "ENOENT") continue;
      throw new SettingsError(`cannot read the settings file ${path}: ${systemReason(error)}`);
    }
    const document = parseToml(path, bytes);
    const file: SettingsFile = { path, values: new Map(), sections: new Set(), warnings: [] };
    for (const [name, value] of Object.entries(document)) collect(file, name, value);
    return file;
  }
  return undefined;
}

function parseToml(path: string, bytes: Buffer): Table {
  let text = "";
  try {
    text = decodeText(bytes);
    return parse(text);
  } catch (error) {
    if (error instanceof TextError) throw new SettingsError(`${path}, ${error.message}`);
    if (!(error instanceof TomlError)) throw error;
    // The rest of the message quotes the file, which may hold a secret.
    const reason = error.message.split("\n")[0].replace("Invalid TOML document: ", "");
    const hint = pasteHint(text.split("\n")[error.line - 1] ?? "");
    throw new SettingsError(
      `${path}, line ${error.line}, column ${error.column}: invalid TOML: ${reason}${hint}`,
    );
  }
}

function isTable(value: unknown): value is Table {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

function collect(file: SettingsFile, name: string, value: unknown): void {
  if (isKey(name)) {
    file.values.set(name, value);
  } else if (SECTIONS.has(name) && !isTable(value)) {
    throw new SettingsError(`${name} in ${file.path} must be a section, written [${name}]`);
  } else if (isTable(value) && (SECTIONS.has(name) || Object.keys(value).length > 0)) {
    file.sections.add(name);
    for (const [child, inner] of Object.entries(value)) collect(file, `${name}.${child}`, inner);
  } else if (Array.isArray(value) && value.some(isTable)) {
    for (const item of value) collect(file, name, item);
  } else {
    reportUnknown(file, name);
  }
}

function lastPart(name: string): string {
  return name.slice(name.lastIndexOf(".") + 1);
}

/** A misspelt key, a key in the wrong section, or one that lacks its unit. */
function intendedKey(name: string): string | undefined {
  const part = nearest(lastPart(name), KEY_NAMES.map(lastPart));
  return (
    nearest(name, KEY_NAMES) ??
    KEY_NAMES.find((key) => lastPart(key) === part) ??
    KEY_NAMES.find((key) => key.startsWith(`${name}_`)) ??
    KEY_NAMES.find((key) => key === name.replace(/_ms$/, "_secs") || key === name.replace(/_secs$/, "_ms"))
  );
}

function reportUnknown(file: SettingsFile, name: string): void {
  const intended = intendedKey(name);
  const unknown = `unknown setting ${JSON.stringify(name).slice(1, -1)} in ${file.path}`;
  const hint = intended === undefined ? "" : ` (did you mean ${intended}?)`;
  const aboutSecurity = [...name.split("."), sectionOf(intended ?? "")].some(
    (part) => nearest(part, SECURITY_SECTIONS) ?? SECURITY_SYNONYMS.includes(part.toLowerCase()),
  );
  if (aboutSecurity) {
    const known = KEY_NAMES.filter((key) => SECURITY_SECTIONS.includes(sectionOf(key))).join(", ");
    throw new SettingsError(
      `${unknown}${hint || ` (the security settings are ${known})`}; correct or remove it, since ignoring it could leave the broker open`,
    );
  }
  file.warnings.push(`${unknown} is ignored${hint}`);
}
