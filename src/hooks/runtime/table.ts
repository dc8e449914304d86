import { FIELD_BYTES, LIST_ITEM_BYTES, type Meter, TABLE_BYTES } from "./meter.js";
import type { Value } from "./values.js";

/** Up to so many fields, a search beats building a Map. */
const MAX_UNINDEXED_FIELDS = 12;
const MIN_SPARSE_LIST_LENGTH = 32;
const HOLES_SKIPPED_PER_STEP = 8;

/**
 * V8 hashes numbers and strings of digits without a seed, so chosen keys could all collide.
 * A prefix that no byte string has sends them through the seeded hash.
 */
function indexKey(key: Value): Value {
  if (typeof key === "number") return `\u0100${key}`;
  return typeof key === "string" && key.charCodeAt(0) <= 0x39 ? `\u0101${key}` : key;
}

function isListKey(key: Value, maxKey: number): key is number {
  return typeof key === "number" && key >= 1 && key <= maxKey && Number.isInteger(key);
}

/** A table without its metamethods. Keys 1 to n live in a list, all others in fields, in insertion order. */
export class LuaTable {
  metatable: LuaTable | undefined = undefined;
  /** Never followed by a field with the next whole key, so its last value marks a border. */
  readonly items: Value[] = [];
  /** What `#` gives: the position of the last item that is not nil. */
  length = 0;
  private itemCount = 0;
  private removedCount = 0;
  private index: Map<Value, number> | undefined = undefined;

  /** A removed field keeps its key until the next insertion, because `next` may still be asked for it. */
  constructor(
    public keys: Value[] = [],
    public values: Value[] = [],
  ) {}

  static create(meter: Meter): LuaTable {
    meter.allocate(TABLE_BYTES);
    return new LuaTable();
  }

  static ofList(values: readonly Value[], meter: Meter): LuaTable {
    const table = LuaTable.create(meter);
    for (let at = 0; at < values.length; at++) table.setItem(at + 1, values[at], meter);
    return table;
  }

  static ofFields(fields: Readonly<Record<string, Value>>, meter: Meter): LuaTable {
    const table = LuaTable.create(meter);
    for (const [name, value] of Object.entries(fields)) table.set(name, value, meter);
    return table;
  }

  get(key: Value, meter: Meter): Value {
    if (isListKey(key, this.items.length)) return this.items[key - 1];
    const slot = this.findSlot(key, meter);
    return slot < 0 ? undefined : this.values[slot];
  }

  /** The caller has refused nil and NaN as keys. */
  set(key: Value, value: Value, meter: Meter): void {
    if (!isListKey(key, this.items.length + 1)) this.setField(key, value, meter);
    else if (key <= this.items.length) this.replaceItem(key, value, meter);
    else if (value === undefined) return;
    else if (this.isSparse()) this.demoteItems(key, value, meter);
    else this.appendItem(value, meter);
  }

  /** As a constructor sets its items: a nil takes a place too, so `{1, nil, 3}` has length 3. */
  setItem(position: number, value: Value, meter: Meter): void {
    if (position === this.items.length + 1) this.appendItem(value, meter);
    else this.set(position, value, meter);
  }

  /** The entry after `key`: empty at the end, and undefined if the table never had that key. */
  next(key: Value, meter: Meter): Value[] | undefined {
    let slot = 0;
    if (key === undefined || isListKey(key, this.items.length)) {
      for (let at = key ?? 0; at < this.length; at++) {
        if (this.items[at] !== undefined) return [at + 1, this.items[at]];
        meter.spend(1 / HOLES_SKIPPED_PER_STEP);
      }
    } else {
      slot = this.findSlot(key, meter) + 1;
      if (slot === 0) return undefined;
    }
    for (; slot < this.keys.length; slot++) {
      if (this.values[slot] !== undefined) return [this.keys[slot], this.values[slot]];
      meter.spend(1 / HOLES_SKIPPED_PER_STEP);
    }
    return [];
  }

  private findSlot(key: Value, meter: Meter): number {
    if (typeof key === "string") meter.scan(key.length);
    if (this.keys.length > MAX_UNINDEXED_FIELDS) {
      meter.spend(typeof key === "number" ? 4 : 1);
      this.index ??= this.buildIndex(meter);
    }
    return this.lookUp(key);
  }

  private lookUp(key: Value): number {
    return this.index ? (this.index.get(indexKey(key)) ?? -1) : this.keys.indexOf(key);
  }

  private buildIndex(meter: Meter): Map<Value, number> {
    const index = new Map<Value, number>();
    for (const [slot, key] of this.keys.entries()) {
      meter.spend(3);
      if (typeof key === "string") meter.scan(key.length);
      index.set(indexKey(key), slot);
    }
    return index;
  }

  private setField(key: Value, value: Value, meter: Meter): void {
    const slot = this.findSlot(key, meter);
    if (slot >= 0) {
      if (this.values[slot] === undefined) this.removedCount--;
      if (value === undefined) this.removedCount++;
      this.values[slot] = value;
    } else if (value !== undefined) {
      meter.allocate(FIELD_BYTES);
      if (this.removedCount * 2 > this.keys.length) this.dropRemovedFields();
      this.index?.set(indexKey(key), this.keys.length);
      this.keys.push(key);
      this.values.push(value);
    }
  }

  private dropRemovedFields(): void {
    this.keys = this.keys.filter((_, slot) => this.values[slot] !== undefined);
    this.values = this.values.filter((value) => value !== undefined);
    this.removedCount = 0;
    this.index = undefined;
  }

  private replaceItem(position: number, value: Value, meter: Meter): void {
    if (this.items[position - 1] !== undefined) this.itemCount--;
    this.items[position - 1] = value;
    if (value !== undefined) {
      this.itemCount++;
      this.length = Math.max(this.length, position);
    } else if (position === this.length) {
      while (this.length > 0 && this.items[this.length - 1] === undefined) this.length--;
      meter.spend((position - this.length) / HOLES_SKIPPED_PER_STEP);
    }
  }

  /** Takes over the fields that now continue the list. */
  private appendItem(value: Value, meter: Meter): void {
    meter.allocate(LIST_ITEM_BYTES);
    let slot = this.keys.length > 0 ? this.findSlot(this.items.length + 2, meter) : -1;
    this.pushItem(value);
    // Paid for afterwards: an overrun half way would leave items that `get` finds and `#` does not.
    const lengthBefore = this.items.length;
    for (; slot >= 0 && this.values[slot] !== undefined; slot = this.lookUp(this.items.length + 1)) {
      this.pushItem(this.values[slot]);
      this.values[slot] = undefined;
      this.removedCount++;
    }
    meter.spend((this.items.length - lengthBefore) * 4);
  }

  private pushItem(value: Value): void {
    this.items.push(value);
    if (value === undefined) return;
    this.itemCount++;
    this.length = this.items.length;
  }

  private isSparse(): boolean {
    return this.items.length >= MIN_SPARSE_LIST_LENGTH && this.itemCount * 4 < this.items.length;
  }

  /** A table used as a first-in, first-out queue would otherwise keep a hole for every item it ever had. */
  private demoteItems(key: number, value: Value, meter: Meter): void {
    meter.spend(this.items.length / HOLES_SKIPPED_PER_STEP + this.itemCount * 6);
    const keptCount = this.items.indexOf(undefined);
    const demoted = this.items.splice(keptCount);
    this.length = keptCount;
    this.itemCount = keptCount;
    // Every field goes straight in, so that no overrun can lose one. None of these keys is a live field.
    this.dropRemovedFields();
    demoted.push(value);
    for (const [offset, item] of demoted.entries()) {
      if (item === undefined) continue;
      this.keys.push(key - demoted.length + 1 + offset);
      this.values.push(item);
    }
    meter.spend(this.keys.length * 3);
    meter.allocate(FIELD_BYTES);
  }
}
