/** Reading the files that commands are given. The path `-` is stdin. */
import { constants, createReadStream, openSync, statSync } from "node:fs";
import { Socket } from "node:net";
import type { Readable } from "node:stream";
import { decodeText, TextError } from "../text/decoder.js";
import { systemReason } from "../text/system-error.js";
import { MAX_FRAME_BYTES } from "../wire/limits.js";
import { UsageError } from "./errors.js";

const CHUNK_BYTES = 512 * 1024;

export function inputName(path: string): string {
  return path === "-" ? "stdin" : path;
}

function openInput(path: string): Readable {
  if (path === "-" || path === "/dev/stdin") return process.stdin;
  if (!statSync(path).isFIFO()) return createReadStream(path, { highWaterMark: CHUNK_BYTES });
  // A file stream would wait on a quiet pipe in a thread, and the process cannot exit while it does.
  return new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), writable: false });
}

export async function* readChunks(path: string): AsyncGenerator<Buffer> {
  try {
    yield* openInput(path);
  } catch (error) {
    throw new Error(`cannot read ${inputName(path)}: ${systemReason(error)}`);
  }
}

/** A whole file. Nothing that is read whole can be of use above the frame limit. */
export async function readBytes(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of readChunks(path)) {
    bytes += chunk.length;
    if (bytes > MAX_FRAME_BYTES)
      throw new Error(`${inputName(path)} is larger than ${MAX_FRAME_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export async function readText(path: string): Promise<string> {
  try {
    return decodeText(await readBytes(path));
  } catch (error) {
    throw error instanceof TextError ? new Error(`${inputName(path)}, ${error.message}`) : error;
  }
}

/** The value of a `LUA|@FILE` flag. */
export async function readScript(value: string): Promise<string> {
  if (/^[^@\s]\S*\.lua$/i.test(value)) throw new UsageError(`to read a script from a file, write @${value}`);
  if (!value.startsWith("@")) return value;
  const script = await readText(value.slice(1));
  // Sent as it is, an empty script would remove the hook.
  if (script.trim() === "")
    throw new Error(`${inputName(value.slice(1))} is empty; it should hold a Lua script`);
  return script;
}
