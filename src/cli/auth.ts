import { type Command, InvalidArgumentError, Option } from "commander";
import type { AclPermission, ApiKeyInfo } from "../../clients/typescript/src/index.js";
import { plural } from "../text/plural.js";
import { withAdmin } from "./connection.js";
import { UsageError } from "./errors.js";
import { aligned, type Columns, report, table } from "./output.js";
import { formatTime, parseTime } from "./values.js";

interface CreateFlags {
  name: string;
  expiresAt?: number;
  superadmin?: boolean;
}

function expiry(expiresAtMs: number | undefined): string {
  if (!expiresAtMs) return "never";
  return formatTime(expiresAtMs) + (expiresAtMs <= Date.now() ? " (expired)" : "");
}

const KEY_COLUMNS: Columns<ApiKeyInfo> = {
  "KEY ID": (key) => key.keyId,
  NAME: (key) => key.name,
  CREATED: (key) => formatTime(key.createdAtMs),
  EXPIRES: (key) => expiry(key.expiresAtMs),
  SUPERADMIN: (key) => (key.isSuperadmin ? "yes" : "no"),
};

function collectPermission(text: string, permissions: AclPermission[] = []): AclPermission[] {
  const [, kind, pattern] = /^(produce|consume|admin):(.+)$/.exec(text) ?? [];
  if (kind) return [...permissions, { kind, pattern }];
  throw new InvalidArgumentError(
    "Use produce, consume or admin, a colon and a pattern, such as produce:orders.*",
  );
}

export function addAuthCommands(program: Command): void {
  const group = program.command("auth").description("manage API keys and what they may do");

  group
    .command("create")
    .description("create an API key")
    .requiredOption("--name <name>", "who or what it is for")
    .option(
      "--expires-at <time>",
      "such as 2030-01-31T09:00:00Z, or 90d from now (default: never)",
      parseTime,
    )
    .option("--superadmin", "let it do everything")
    .action(async ({ name, expiresAt: expiresAtMs, superadmin }: CreateFlags, command: Command) => {
      const request = { name, expiresAtMs, isSuperadmin: superadmin };
      const created = await withAdmin(command, (admin) => admin.createApiKey(request));
      const grant = `It may do nothing yet. To grant access: fila auth acl set ${created.keyId} --perm produce:QUEUE`;
      await report(command, { ...created, name, expiresAtMs: expiresAtMs ?? 0 }, [
        ...aligned([
          ["Key id", created.keyId],
          ["Key", created.key],
          ["Expires", expiry(expiresAtMs)],
        ]),
        "",
        "Save the key now; it cannot be shown again.",
        created.isSuperadmin ? "It may do everything." : grant,
      ]);
    });

  group
    .command("list")
    .description("list the API keys")
    .action(async (_, command: Command) => {
      const keys = await withAdmin(command, (admin) => admin.listApiKeys());
      const none = 'No API keys yet. Make one with "fila auth create --name NAME".';
      await report(command, keys, keys.length > 0 ? table(keys, KEY_COLUMNS) : none);
    });

  group
    .command("revoke <key-id>")
    .description("revoke an API key, on open connections too")
    .action(async (keyId: string, _, command: Command) => {
      await withAdmin(command, (admin) => admin.revokeApiKey(keyId));
      await report(command, { keyId }, `Revoked API key ${keyId}`);
    });

  addAclCommands(group.command("acl").description("set or show an API key's permissions"));
}

function addAclCommands(group: Command): void {
  group
    .command("set <key-id>")
    .description("replace all of an API key's permissions")
    .option(
      "--perm <kind:pattern...>",
      "produce, consume or admin, on a queue name, prefix.* or *",
      collectPermission,
    )
    .addOption(new Option("--none", "take every permission away").conflicts("perm"))
    .action(async (keyId: string, flags: { perm?: AclPermission[]; none?: boolean }, command: Command) => {
      if (!flags.perm && !flags.none)
        throw new UsageError("give --perm KIND:PATTERN, or --none for no access");
      const permissions = flags.perm ?? [];
      await withAdmin(command, (admin) => admin.setAcl(keyId, permissions));
      const text = `API key ${keyId} now has ${plural(permissions.length, "permission")}`;
      await report(command, { keyId, permissions }, text);
    });

  group
    .command("get <key-id>")
    .description("show an API key's permissions")
    .action(async (keyId: string, _, command: Command) => {
      const acl = await withAdmin(command, (admin) => admin.getAcl(keyId));
      const lines =
        acl.permissions.length > 0
          ? table(acl.permissions, { KIND: (row) => row.kind, PATTERN: (row) => row.pattern })
          : `API key ${keyId} has no permissions`;
      await report(
        command,
        acl,
        acl.isSuperadmin ? `API key ${keyId} is a superadmin: it may do everything` : lines,
      );
    });
}
