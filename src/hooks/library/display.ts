import { Fault } from "../runtime/errors.js";
import type { Machine } from "../runtime/machine.js";
import { toText } from "../runtime/numbers.js";
import { firstOf, typeName, type Value } from "../runtime/values.js";

/** Stands in for addresses. Each script counts on its own, so it learns nothing of the others. */
const addressBooks = new WeakMap<Machine, { addresses: WeakMap<object, number>; count: number }>();

export function addressOf(machine: Machine, object: object): string {
  machine.meter.spend(20);
  const book = addressBooks.get(machine) ?? { addresses: new WeakMap<object, number>(), count: 0 };
  addressBooks.set(machine, book);
  const address = book.addresses.get(object) ?? ++book.count;
  book.addresses.set(object, address);
  return `0x${address.toString(16).padStart(8, "0")}`;
}

/** Lua's `tostring`. */
export function display(machine: Machine, value: Value): string {
  const { meter } = machine;
  const handler = machine.metamethod(value, "__tostring");
  if (handler !== undefined) {
    const text = toText(firstOf(machine.call(handler, [value])), meter);
    if (text === undefined) throw new Fault("'__tostring' must return a string");
    return text;
  }
  if (typeof value === "string") return value;
  if (typeof value !== "object") return meter.newString(toText(value, meter) ?? String(value ?? "nil"));
  const name = machine.metamethod(value, "__name");
  return meter.newString(
    `${typeof name === "string" ? name : typeName(value)}: ${addressOf(machine, value)}`,
  );
}
