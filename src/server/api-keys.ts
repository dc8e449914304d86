import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import type { Broker } from "../broker/broker.js";
import type { StoredApiKey } from "../broker/catalog.js";
import { OneAtATime } from "../broker/one-at-a-time.js";
import { checkKey, checkName, checkRange } from "../wire/checks.js";
import { excerpt, invalid, overLimit, Refusal } from "../wire/errors.js";
import { MAX_TIME_MS } from "../wire/limits.js";
import type {
  AclPermission,
  ApiKeyInfo,
  CreateApiKeyRequest,
  CreateApiKeyResponse,
  GetAclResponse,
} from "../wire/proto.generated.js";
import { excess, PERMISSION_KINDS, type Principal, permissionDenied, ROOT } from "./access.js";

const MAX_PERMISSIONS = 256;
/** `fila_ID_SECRET`. The id finds the hash to compare with. */
const KEY_SHAPE = /^fila_([0-9a-f]{16})_/;
const NO_HASH = Buffer.alloc(32);

type ApiKey = StoredApiKey & Principal;

/** Keys are 256 random bits, so a fast hash without a salt is enough. */
function hashOf(key: Buffer | string): Buffer {
  return createHash("sha256").update(key).digest();
}

export class ApiKeys {
  /** Each is called after a key has been revoked or its ACL changed. */
  readonly watchers = new Set<() => void>();
  private readonly keys = new Map<string, ApiKey>();
  private readonly bootstrapHash: Buffer | undefined;
  private readonly changes = new OneAtATime();

  /** Without a bootstrap key, auth is off. */
  constructor(
    private readonly broker: Broker,
    bootstrapKey: string | undefined,
  ) {
    this.bootstrapHash = bootstrapKey === undefined ? undefined : hashOf(bootstrapKey);
    broker.core.shared.watch("api-key", (keyId, stored) => this.apply(keyId, stored));
  }

  get enabled(): boolean {
    return this.bootstrapHash !== undefined;
  }

  identify(key: Buffer): Principal | undefined {
    const hash = hashOf(key);
    if (!this.bootstrapHash || timingSafeEqual(hash, this.bootstrapHash)) return ROOT;
    const found = this.keys.get(KEY_SHAPE.exec(key.toString("latin1", 0, 32))?.[1] ?? "");
    return timingSafeEqual(hash, found ? Buffer.from(found.hash, "hex") : NO_HASH) ? found : undefined;
  }

  list(): ApiKeyInfo[] {
    return Array.from(this.keys, ([keyId, { name, createdAtMs, expiresAtMs, isSuperadmin }]) => ({
      keyId,
      name,
      createdAtMs,
      expiresAtMs,
      isSuperadmin,
    })).sort((a, b) => a.createdAtMs - b.createdAtMs);
  }

  acl(keyId: string): GetAclResponse {
    const { permissions, isSuperadmin } = this.get(keyId);
    return { keyId, permissions, isSuperadmin };
  }

  async create(
    caller: Principal,
    { name, expiresAtMs, isSuperadmin }: CreateApiKeyRequest,
  ): Promise<CreateApiKeyResponse> {
    // Anyone could otherwise plant a key that starts to work when auth is turned on.
    if (!this.enabled)
      throw invalid(
        "API keys are off; start the broker with FILA_BOOTSTRAP_APIKEY or [auth] bootstrap_apikey",
      );
    const createdAtMs = this.broker.core.environment.wallMs();
    checkKey("key name", name);
    checkRange("expires_at_ms", expiresAtMs, 0, MAX_TIME_MS);
    if (expiresAtMs !== 0 && expiresAtMs <= createdAtMs) {
      throw invalid(`the expiry, ${new Date(expiresAtMs).toISOString()}, has passed already`);
    }
    const keyId = randomBytes(8).toString("hex");
    const key = `fila_${keyId}_${randomBytes(32).toString("hex")}`;
    const stored = {
      name,
      hash: hashOf(key).toString("hex"),
      createdAtMs,
      expiresAtMs,
      isSuperadmin,
      permissions: [],
    };
    checkWithin(caller, stored, "grant");
    await this.save(keyId, stored);
    return { keyId, key, isSuperadmin };
  }

  revoke(caller: Principal, keyId: string): Promise<void> {
    return this.changes.run(() => {
      const key = this.get(keyId);
      checkWithin(caller, key, "revoke a key with");
      return this.save(keyId, undefined);
    });
  }

  setAcl(caller: Principal, keyId: string, permissions: AclPermission[]): Promise<void> {
    return this.changes.run(() => {
      if (!this.enabled) throw invalid("API keys are off, so their permissions cannot be changed");
      const key = this.get(keyId);
      checkPermissions(permissions);
      checkWithin(caller, key, "change a key with");
      checkWithin(caller, { ...key, permissions }, "grant");
      const { revoked: _revoked, ...stored } = key;
      return this.save(keyId, { ...stored, permissions });
    });
  }

  private get(keyId: string): ApiKey {
    const key = this.keys.get(keyId);
    if (key) return key;
    // A key pasted in place of its id must not come back in an error that may be logged.
    const shown = KEY_SHAPE.test(keyId) ? "that is a key, not a key id" : excerpt(keyId);
    throw new Refusal("NOT_FOUND", `api key not found: ${shown}`);
  }

  private save(keyId: string, stored: StoredApiKey | undefined): Promise<void> {
    return this.broker.core.shared.write("api-key", keyId, stored);
  }

  private apply(keyId: string, stored: StoredApiKey | undefined): void {
    const known = this.keys.get(keyId);
    if (stored) this.keys.set(keyId, Object.assign(known ?? { revoked: false }, stored));
    else this.keys.delete(keyId);
    if (!known) return;
    known.revoked = !stored;
    // Not here, in the middle of a commit's effects.
    queueMicrotask(() => {
      for (const watcher of [...this.watchers]) watcher();
    });
  }
}

function checkWithin(caller: Principal, key: Omit<Principal, "revoked">, action: string): void {
  const extra = excess(caller, key);
  if (extra) throw permissionDenied(`this API key cannot ${action} ${extra}, which it does not have itself`);
}

function checkPermissions(permissions: readonly AclPermission[]): void {
  if (permissions.length > MAX_PERMISSIONS)
    throw overLimit("the number of permissions", permissions.length, MAX_PERMISSIONS);
  for (const { kind, pattern } of permissions) {
    if (!PERMISSION_KINDS.some((known) => known === kind)) {
      throw invalid(
        `unknown permission kind ${JSON.stringify(excerpt(kind))}: use ${PERMISSION_KINDS.join(", ")}`,
      );
    }
    if (pattern === "*") continue;
    const name = pattern.endsWith(".*") ? pattern.slice(0, -2) : pattern;
    if (name.includes("*"))
      throw invalid(`invalid pattern ${JSON.stringify(excerpt(pattern))}: use *, prefix.* or an exact name`);
    checkName("queue", name);
  }
}
