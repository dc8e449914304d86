import { DEAD_LETTER_SUFFIX } from "../broker/names.js";
import { excerpt, Refusal } from "../wire/errors.js";
import type { AclPermission } from "../wire/proto.generated.js";

export const PERMISSION_KINDS = ["produce", "consume", "admin"] as const;
export type PermissionKind = (typeof PERMISSION_KINDS)[number];

/** Who is asking. An API key's object is changed in place, so open connections see a change at once. */
export interface Principal {
  isSuperadmin: boolean;
  permissions: readonly AclPermission[];
  /** Unix ms; 0 is never. */
  expiresAtMs: number;
  revoked: boolean;
}

/** The bootstrap key, and everyone when auth is off. */
export const ROOT: Principal = Object.freeze({
  isSuperadmin: true,
  permissions: [],
  expiresAtMs: 0,
  revoked: false,
});

/** A kind of permission on a name, which may be a pattern itself; or on some name; or everything. */
export type Need = { kind: PermissionKind; name: string } | "some admin" | "superadmin";

export const ADMIN_OF_ALL: Need = { kind: "admin", name: "*" };

export function withoutSuffix(queue: string): string {
  return queue.endsWith(DEAD_LETTER_SUFFIX) ? queue.slice(0, -DEAD_LETTER_SUFFIX.length) : queue;
}

function covers(pattern: string, name: string): boolean {
  return pattern === name || (pattern.endsWith("*") && name.startsWith(pattern.slice(0, -1)));
}

export function allows({ isSuperadmin, permissions }: Principal, need: Need): boolean {
  if (isSuperadmin) return true;
  if (need === "superadmin") return false;
  if (need === "some admin") return permissions.some(({ kind }) => kind === "admin");
  // Whoever may delete a queue, and its dead letters with it, may also manage them.
  const names = need.kind === "admin" ? [need.name, withoutSuffix(need.name)] : [need.name];
  return permissions.some(
    ({ kind, pattern }) => kind === need.kind && names.some((name) => covers(pattern, name)),
  );
}

/** The one check that every operation passes through. Undefined allows it. */
export function denial(principal: Principal | undefined, need: Need, wallMs: number): Refusal | undefined {
  if (principal === ROOT) return undefined;
  const lapse = lapseOf(principal, wallMs);
  if (lapse || allows(principal as Principal, need)) return lapse;
  if (need === "superadmin") return permissionDenied("this needs a superadmin key");
  const permission = need === "some admin" ? "an admin permission" : `${need.kind}:${excerpt(need.name)}`;
  return permissionDenied(`this API key lacks ${permission}`);
}

/** Why the principal may no longer do anything, if so. */
export function lapseOf(principal: Principal | undefined, wallMs: number): Refusal | undefined {
  if (!principal)
    return new Refusal("UNAUTHENTICATED", "authentication required: this broker needs an API key");
  const expired = principal.expiresAtMs !== 0 && wallMs >= principal.expiresAtMs;
  return principal.revoked || expired ? invalidKey() : undefined;
}

/** Says no more than this, so that a wrong key learns nothing. */
export function invalidKey(): Refusal {
  return new Refusal("UNAUTHENTICATED", "invalid or missing api key");
}

export function permissionDenied(why: string): Refusal {
  return new Refusal("PERMISSION_DENIED", `permission denied: ${why}`);
}

/** What `holder` has or is being given and `giver` lacks, if anything. A longer life counts too. */
export function excess(giver: Principal, holder: Omit<Principal, "revoked">): string | undefined {
  if (giver.expiresAtMs !== 0 && (holder.expiresAtMs === 0 || holder.expiresAtMs > giver.expiresAtMs)) {
    return `a life beyond ${new Date(giver.expiresAtMs).toISOString()}`;
  }
  if (holder.isSuperadmin && !giver.isSuperadmin) return "superadmin";
  const extra = holder.permissions.find(
    ({ kind, pattern }) => !allows(giver, { kind: kind as PermissionKind, name: pattern }),
  );
  return extra && `${extra.kind}:${extra.pattern}`;
}
