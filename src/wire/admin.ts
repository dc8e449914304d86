import protobuf from "protobufjs/light.js";
import { Refusal } from "./errors.js";
import { descriptor, type Messages } from "./proto.generated.js";

/** Each name has a `…Request` and a `…Response` in proto/. Ops from 0x40 are not part of FIBP 1.0. */
export const ADMIN_OPS = {
  CreateQueue: 0x10,
  DeleteQueue: 0x11,
  GetStats: 0x12,
  ListQueues: 0x13,
  Redrive: 0x14,
  SetConfig: 0x15,
  GetConfig: 0x16,
  ListConfig: 0x17,
  CreateApiKey: 0x31,
  RevokeApiKey: 0x32,
  ListApiKeys: 0x33,
  SetAcl: 0x34,
  GetAcl: 0x35,
  UpdateQueue: 0x40,
  DeleteConfig: 0x41,
  PauseQueue: 0x42,
  Purge: 0x43,
  SetKey: 0x44,
  PauseThrottle: 0x45,
  ListMessages: 0x46,
  GetMessage: 0x47,
  DeleteMessage: 0x48,
  Backup: 0x49,
  ExplainKey: 0x4a,
  GetCluster: 0x4b,
  CreateTopic: 0x50,
  UpdateTopic: 0x51,
  DeleteTopic: 0x52,
  ListTopics: 0x53,
  GetTopic: 0x54,
  TrimTopic: 0x55,
  Subscribe: 0x56,
  Unsubscribe: 0x57,
  SeekSubscription: 0x58,
  GetGroup: 0x59,
  SeekGroup: 0x5a,
  DeleteGroup: 0x5b,
} as const;

export type AdminName = keyof typeof ADMIN_OPS;
export type AdminRequest<Name extends AdminName> = Messages[`${Name}Request`];
export type AdminResponse<Name extends AdminName> = Messages[`${Name}Response`];

/** Any field may be left out when encoding. */
export type Sparse<T> = T extends Uint8Array | readonly unknown[] | string | number | boolean | undefined
  ? T
  : { [Key in keyof T]?: Sparse<T[Key]> };

const NAMES = new Map<number, AdminName>(
  Object.entries(ADMIN_OPS).map(([name, op]) => [op, name as AdminName]),
);

export function adminName(op: number): AdminName | undefined {
  return NAMES.get(op);
}

const root = protobuf.Root.fromJSON(descriptor);

export function messageType(name: keyof Messages): protobuf.Type {
  return root.lookupType(`fila.v1.${name}`);
}

export function encodeMessage<Name extends keyof Messages>(
  name: Name,
  value: Sparse<Messages[Name]>,
): Uint8Array {
  return messageType(name)
    .encode(value as object)
    .finish();
}

/** Fills in every field that is not marked `optional`. */
export function decodeMessage<Name extends keyof Messages>(name: Name, bytes: Uint8Array): Messages[Name] {
  const type = messageType(name);
  try {
    return type.toObject(type.decode(bytes), { longs: Number, defaults: true }) as Messages[Name];
  } catch (error) {
    throw new Refusal("PROTOCOL", `malformed ${name}: ${(error as Error).message}`);
  }
}
