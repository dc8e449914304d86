/**
 * The user's variables live in our frames, not in lua-in-js's scopes, where what a closure keeps alive
 * could not be counted. Emitted Lua reaches them by indexing these.
 */
import { Indexable } from "./lua-in-js.js";
import type { Machine } from "./machine.js";
import { Cell, type Value } from "./values.js";

export class Slots extends Indexable {
  constructor(private readonly machine: Machine) {
    super();
  }

  get(position: number): Value {
    const held = this.machine.frame.slots[position];
    return held instanceof Cell ? held.value : held;
  }

  set(position: number, value: Value): void {
    const { slots } = this.machine.frame;
    const held = slots[position];
    if (held instanceof Cell) held.value = value;
    else slots[position] = value;
  }
}

/** Declares a new variable in a slot. Closures keep the one that was there, as each turn of a loop needs. */
export class FreshSlots {
  constructor(private readonly machine: Machine) {}

  set(position: number, value: Value): void {
    this.machine.frame.slots[position] = value;
  }
}

export class Upvalues extends Indexable {
  constructor(private readonly machine: Machine) {
    super();
  }

  get(position: number): Value {
    return this.machine.frame.upvalues[position].value;
  }

  set(position: number, value: Value): void {
    this.machine.frame.upvalues[position].value = value;
  }
}

export class Constants extends Indexable {
  constructor(private readonly constants: readonly Value[]) {
    super();
  }

  get(position: number): Value {
    return this.constants[position];
  }
}
