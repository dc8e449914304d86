/** Checks certificate and key files. OpenSSL takes some wrong ones in silence, and then fails every handshake. */
import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { decodeText } from "./decoder.js";

function textOf(bytes: Buffer): string {
  try {
    return decodeText(bytes);
  } catch {
    // The notes around a PEM block may be in any encoding.
    return bytes.toString();
  }
}

export class PemFile {
  readonly text: string;

  /** `label` names the setting and its file in errors. */
  constructor(
    private readonly label: string,
    bytes: Buffer,
  ) {
    this.text = textOf(bytes);
  }

  /** The first one in the file. */
  certificate(): X509Certificate {
    this.requirePem("x509");
    try {
      return new X509Certificate(this.text);
    } catch {
      throw new Error(`${this.label} holds no readable certificate`);
    }
  }

  checkIsKeyOf(certFile: PemFile): void {
    if (!certFile.certificate().checkPrivateKey(this.privateKey()))
      throw new Error(`${this.label} is not the key of ${certFile.label}`);
  }

  private privateKey(): KeyObject {
    this.requirePem("pkey");
    try {
      return createPrivateKey(this.text);
    } catch {
      throw new Error(`${this.label} holds no readable private key; it must have no passphrase`);
    }
  }

  private requirePem(converter: "x509" | "pkey"): void {
    if (this.text.includes("-----BEGIN ")) return;
    throw new Error(
      `${this.label} is not a PEM file; if it is DER, convert it to PEM with "openssl ${converter} -inform der -in FILE -out FILE.pem"`,
    );
  }
}
