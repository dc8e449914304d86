/** What the compiler hands to the runtime. The emitted Lua refers to all of it by position. */

/** A place in the user's script where something can fail. */
export interface Site {
  line: number;
  /** How error messages name each operand, such as "local 'x'". */
  operandNames: readonly (string | undefined)[];
  /** The name of the field, global or method, where the script spells it out. */
  key: string;
}

export interface Capture {
  /** Otherwise an upvalue of the enclosing function. */
  isLocal: boolean;
  position: number;
}

export interface Prototype {
  siteId: number;
  parameterCount: number;
  isVararg: boolean;
  slotCount: number;
  captures: readonly Capture[];
  /** Charged on entry, for all of the body that has no charge of its own. */
  steps: number;
}

/** Part of a table constructor. An item takes one argument, as does a named field; a computed key takes two. */
export interface Shape {
  siteId: number;
  fields: readonly ({ kind: "item" | "computed" } | { kind: "named"; name: string })[];
  firstPosition: number;
}

export interface Program {
  /** Holds no text from the user's script: only our names, numbers and keywords. */
  lua: string;
  constants: readonly (string | number)[];
  /** The first stands for the broker, and has line 0. */
  sites: readonly Site[];
  /** The last is the top level. */
  prototypes: readonly Prototype[];
  shapes: readonly Shape[];
}
