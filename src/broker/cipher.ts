import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  type KeyObject,
  randomBytes,
} from "node:crypto";
import { Refusal } from "../wire/errors.js";

const ALGORITHM = "aes-256-gcm";
const SALT_END = 4 + 16;
const HEAD_BYTES = SALT_END + 6;
const TAG_BYTES = 16;
const CACHED_SUBKEYS = 256;

function derive(key: Buffer, purpose: string, salt: Uint8Array = Buffer.alloc(0)): Buffer {
  return createHmac("sha256", key).update(purpose).update(salt).digest();
}

/** Never 0, which stands for plaintext. */
function idOf(key: Buffer): number {
  return derive(key, "fila key id").readUInt32BE() || 1;
}

export function fingerprint(keyId: number): string {
  return keyId.toString(16).padStart(8, "0");
}

function nonceOf(head: Buffer): Buffer {
  return Buffer.alloc(12).fill(head.subarray(SALT_END, HEAD_BYTES), 6);
}

/**
 * Seals a record as `key_id:u32 salt:16 counter:u48 ciphertext tag:16`. Random nonces would be safe for only about 2^32
 * records a key, which is half a day at full speed, so each run of the broker derives its own subkey and counts.
 */
export class Cipher {
  /** Of the key that encrypts; 0 when there is none. */
  readonly keyId: number;
  private readonly keys: Map<number, Buffer>;
  private readonly subkeys = new Map<string, KeyObject>();
  private readonly head = randomBytes(HEAD_BYTES);
  private counter = 0;

  /** The first key encrypts, and all of them decrypt. */
  constructor(keys: readonly Buffer[]) {
    this.keys = new Map(keys.map((key) => [idOf(key), key]));
    this.keyId = keys.length > 0 ? idOf(keys[0]) : 0;
    this.head.writeUInt32BE(this.keyId);
  }

  /** Throws unless the key is here. `what` needs it. */
  require(keyId: number, what: string): void {
    if (this.keys.has(keyId)) return;
    const advice =
      this.keys.size === 0
        ? "FILA_ENCRYPTION_KEY is not set"
        : `FILA_ENCRYPTION_KEY does not hold that key (fingerprint ${fingerprint(keyId)}); add it after a comma`;
    throw new Refusal("ENCRYPTION", `${what} needs an encryption key, and ${advice}`);
  }

  seal(record: Uint8Array): Buffer {
    const { head } = this;
    head.writeUIntBE(this.counter++, SALT_END, HEAD_BYTES - SALT_END);
    const cipher = createCipheriv(ALGORITHM, this.subkey(head), nonceOf(head));
    return Buffer.concat([head, cipher.update(record), cipher.final(), cipher.getAuthTag()]);
  }

  open(sealed: Buffer): Buffer {
    try {
      const decipher = createDecipheriv(ALGORITHM, this.subkey(sealed), nonceOf(sealed), {
        authTagLength: TAG_BYTES,
      });
      decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
      const record = decipher.update(sealed.subarray(HEAD_BYTES, -TAG_BYTES));
      decipher.final();
      return record;
    } catch {
      throw new Refusal(
        "ENCRYPTION",
        "a stored message cannot be decrypted: it is damaged, or the key is wrong",
      );
    }
  }

  private subkey(head: Buffer): KeyObject {
    const name = head.toString("latin1", 0, SALT_END);
    let subkey = this.subkeys.get(name);
    if (!subkey) {
      const key = this.keys.get(head.readUInt32BE()) as Buffer;
      subkey = createSecretKey(derive(key, "fila record key", head.subarray(4, SALT_END)));
      if (this.subkeys.size === CACHED_SUBKEYS) this.subkeys.clear();
      this.subkeys.set(name, subkey);
    }
    return subkey;
  }
}
