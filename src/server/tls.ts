import { readFileSync } from "node:fs";
import { createSecureContext, type TlsOptions } from "node:tls";
import { PemFile } from "../text/pem.js";
import type { Settings } from "./settings.js";

type TlsSettings = NonNullable<Settings["tls"]>;

export interface Validity {
  state: "valid" | "ending" | "invalid";
  text: string;
}

const ENDING_MS = 14 * 24 * 3600 * 1000;

function read(name: string, path: string): PemFile {
  try {
    return new PemFile(`[tls] ${name} (${path})`, readFileSync(path));
  } catch (error) {
    throw new Error(`cannot read [tls] ${name}: ${(error as Error).message}`);
  }
}

/** Throws an error that names the setting at fault. */
export function loadTls({ certFile, keyFile, caFile }: TlsSettings): TlsOptions {
  const cert = read("cert_file", certFile);
  const key = read("key_file", keyFile);
  const ca = caFile === undefined ? undefined : read("ca_file", caFile);
  key.checkIsKeyOf(cert);
  ca?.certificate();
  const options: TlsOptions = {
    cert: cert.text,
    key: key.text,
    ca: ca?.text,
    requestCert: ca !== undefined,
    rejectUnauthorized: true,
    minVersion: "TLSv1.2",
  };
  try {
    createSecureContext(options);
  } catch (error) {
    throw new Error(`[tls] cert_file (${certFile}) cannot be used: ${(error as Error).message}`);
  }
  return options;
}

/** Of the first certificate in each file. */
export function validities({ certFile, caFile }: TlsSettings, wallMs: number): Validity[] {
  return Object.entries({ cert_file: certFile, ca_file: caFile }).flatMap(([name, path]): Validity[] => {
    if (path === undefined) return [];
    const { validFrom, validTo } = read(name, path).certificate();
    const leftMs = Date.parse(validTo) - wallMs;
    if (Date.parse(validFrom) > wallMs)
      return [{ state: "invalid", text: `${name} is not valid until ${validFrom}` }];
    if (leftMs < 0) return [{ state: "invalid", text: `${name} expired on ${validTo}` }];
    return [{ state: leftMs < ENDING_MS ? "ending" : "valid", text: `${name} is valid until ${validTo}` }];
  });
}
