import type { AdminName, AdminRequest, AdminResponse } from "../wire/admin.js";
import type { Need } from "./access.js";
import type { Caller } from "./caller.js";

interface Operation<Name extends AdminName> {
  /** All of them, when there are several. */
  needs(request: AdminRequest<Name>): Need | Need[];
  /** It makes the name that it needs, so it is not sent on to the shard that has that name. */
  creates?: true;
  run(request: AdminRequest<Name>, caller: Caller): AdminResponse<Name> | Promise<AdminResponse<Name>>;
}

/** Every admin operation beside the permission that it needs. The type leaves no way to add one without. */
export type Operations = { [Name in AdminName]: Operation<Name> };
