import { createPrivateKey, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { type ConnectionOptions, createSecureContext } from "node:tls";
import {
  checkBoolean,
  checkFunction,
  checkInteger,
  checkNames,
  checkText,
  isBytes,
  MAX_TIMER_MS,
  mustBe,
} from "./checks.js";
import { describe, type FilaError, invalidArgument } from "./errors.js";

/** Certificates and keys are PEM contents, not paths. */
export interface TlsOptions {
  /** The authorities to trust instead of the system's. */
  ca?: string | Uint8Array;
  /** With `key`, this client's identity for mutual TLS. */
  cert?: string | Uint8Array;
  key?: string | Uint8Array;
  /** The name to expect in every broker's certificate. Default: the host of each one's address. */
  servername?: string;
}

export interface ConnectOptions {
  apiKey?: string;
  /** `true` trusts the system's authorities. */
  tls?: boolean | TlsOptions;
  /** The limit on each attempt to connect. Default 10,000. */
  connectTimeoutMs?: number;
  /** Default true. If false, a lost connection fails every later call. */
  reconnect?: boolean;
  /** How long a call waits for the connection to come back, or for a leader. Default 30,000. */
  reconnectWaitMs?: number;
  /** How long `close()` waits for running handlers and for replies. Default 10,000. */
  closeTimeoutMs?: number;
  onDisconnect?: (error: FilaError) => void;
  onReconnect?: () => void;
}

export interface Address {
  host: string;
  port: number;
  /** As errors show it. */
  label: string;
}

export interface Settings extends Pick<ConnectOptions, "onDisconnect" | "onReconnect"> {
  apiKey: string;
  tls: ConnectionOptions | undefined;
  connectTimeoutMs: number;
  reconnect: boolean;
  reconnectWaitMs: number;
  closeTimeoutMs: number;
}

const DEFAULT_PORT = 5555;

export function readAddress(text: string): Address | undefined {
  const match = /^(?:\[([^\]]+)\]|([^\s:/@,[\]]+))(?::(\d+))?$/.exec(text);
  const port = Number(match?.[3] ?? DEFAULT_PORT);
  if (!match || port < 1 || port > 0xffff || (match[1] && !isIP(match[1]))) return undefined;
  return { host: match[1] ?? match[2], port, label: match[3] ? text : `${text}:${port}` };
}

export function parseAddress(text: string): Address {
  const address = readAddress(checkText("the address", text));
  if (!address) throw mustBe("the address", "HOST:PORT, such as localhost:5555 or [::1]:5555", text);
  return address;
}

/** By label, in the order given. */
export function parseAddresses(given: string | readonly string[]): Map<string, Address> {
  const texts = [given].flat().flatMap((text) => checkText("the address", text).split(","));
  if (texts.length === 0) throw invalidArgument("the list of addresses is empty");
  return new Map(texts.map((text) => parseAddress(text.trim())).map((address) => [address.label, address]));
}

export function parseSettings(options: ConnectOptions): Settings {
  checkNames("the connect options", options, [
    "apiKey",
    "tls",
    "connectTimeoutMs",
    "reconnect",
    "reconnectWaitMs",
    "closeTimeoutMs",
    "onDisconnect",
    "onReconnect",
  ]);
  const { apiKey = "", reconnect = true, onDisconnect, onReconnect } = options;
  const { connectTimeoutMs = 10_000, reconnectWaitMs = 30_000, closeTimeoutMs = 10_000 } = options;
  // Not `checkText`, whose error would quote the secret.
  if (typeof apiKey !== "string") throw invalidArgument("apiKey must be a string");
  if (onDisconnect !== undefined) checkFunction("onDisconnect", onDisconnect);
  if (onReconnect !== undefined) checkFunction("onReconnect", onReconnect);
  return {
    apiKey,
    tls: parseTls(options.tls),
    connectTimeoutMs: checkInteger("connectTimeoutMs", connectTimeoutMs, 1, MAX_TIMER_MS),
    reconnect: checkBoolean("reconnect", reconnect),
    reconnectWaitMs: checkInteger("reconnectWaitMs", reconnectWaitMs, 0, MAX_TIMER_MS),
    closeTimeoutMs: checkInteger("closeTimeoutMs", closeTimeoutMs, 0, MAX_TIMER_MS),
    onDisconnect,
    onReconnect,
  };
}

function parseTls(tls: ConnectOptions["tls"] = false): ConnectionOptions | undefined {
  if (typeof tls === "boolean") return tls ? {} : undefined;
  checkNames("tls", tls, ["ca", "cert", "key", "servername"]);
  const [ca, cert, key] = (["ca", "cert", "key"] as const).map((name) => pem(name, tls[name]));
  if (!cert !== !key) throw invalidArgument("a TLS client certificate and its key must be given together");
  const servername = tls.servername === undefined ? undefined : checkText("tls.servername", tls.servername);
  try {
    // OpenSSL notices a wrong key only if it is of the certificate's type.
    if (cert && key && !new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)))
      throw new Error("the key is not this certificate's");
    return { secureContext: createSecureContext({ ca, cert, key }), servername };
  } catch (error) {
    throw invalidArgument(`the TLS certificate or key cannot be used: ${describe(error)}`);
  }
}

function pem(name: string, value: unknown): string | undefined {
  if (value === undefined) return undefined;
  const text = isBytes(value) ? Buffer.from(value).toString() : value;
  if (typeof text === "string" && text.includes("-----BEGIN ")) return text;
  throw invalidArgument(`tls.${name} must be the contents of a PEM file ("-----BEGIN …"), not its path`);
}
