import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext, type TlsOptions } from "node:tls";
import type { Settings } from "./settings.js";

function read(name: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new Error(`cannot read [tls] ${name}: ${(error as Error).message}`);
  }
}

export function readCertificate(name: string, path: string): { pem: Buffer; certificate: X509Certificate } {
  const pem = read(name, path);
  try {
    return { pem, certificate: new X509Certificate(pem) };
  } catch {
    throw new Error(`[tls] ${name} (${path}) is not a PEM certificate`);
  }
}

/** Throws an error that names the setting at fault. */
export function loadTls({ certFile, keyFile, caFile }: NonNullable<Settings["tls"]>): TlsOptions {
  const options: TlsOptions = {
    cert: readCertificate("cert_file", certFile).pem,
    key: read("key_file", keyFile),
    ca: caFile === undefined ? undefined : readCertificate("ca_file", caFile).pem,
    requestCert: caFile !== undefined,
    rejectUnauthorized: true,
    minVersion: "TLSv1.2",
  };
  try {
    createSecureContext(options);
  } catch (error) {
    throw new Error(
      `[tls] key_file (${keyFile}) is not the unencrypted PEM key of cert_file: ${(error as Error).message}`,
    );
  }
  return options;
}
