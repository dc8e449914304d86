/** The `msg` tables. Each call gets its own, so nothing that a script does to one reaches the next. */
import { toBytes } from "./byte-strings.js";
import type { EnqueueInput, FailureInput, HeaderBytes } from "./hook.js";
import { FIELD_BYTES, type Meter, TABLE_BYTES } from "./runtime/meter.js";
import { LuaTable } from "./runtime/table.js";

// The meter is unlimited here, but it still counts, because the script may keep what it is given.

function headersTable(headers: HeaderBytes, meter: Meter): LuaTable {
  const table = LuaTable.create(meter);
  for (let at = 0; at < headers.length; at += 2) {
    table.set(meter.newString(headers[at]), meter.newString(headers[at + 1]), meter);
  }
  return table;
}

export function enqueueMessage(input: EnqueueInput, meter: Meter): LuaTable {
  meter.allocate(TABLE_BYTES + 3 * FIELD_BYTES + input.queue.length);
  return new LuaTable(
    ["headers", "queue", "payload_size"],
    [headersTable(input.headers, meter), toBytes(input.queue), input.payloadSize],
  );
}

export function failureMessage(input: FailureInput, meter: Meter): LuaTable {
  const error = toBytes(input.error);
  meter.allocate(TABLE_BYTES + 5 * FIELD_BYTES + input.queue.length + input.id.length + error.length);
  return new LuaTable(
    ["headers", "queue", "id", "error", "attempts"],
    [headersTable(input.headers, meter), toBytes(input.queue), toBytes(input.id), error, input.attempts],
  );
}
