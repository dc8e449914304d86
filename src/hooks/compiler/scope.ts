import type { Capture } from "./program.js";
import { refusal, requireAtMost } from "./refusal.js";
import type { Identifier, Located } from "./syntax.js";
import { unsupported } from "./unsupported.js";

const MAX_SLOTS = 250;
const MAX_UPVALUES = 255;

/** The variables of one function. Each gets a numbered slot, so no name of the user's is ever emitted. */
export class FunctionScope {
  readonly captures: Capture[] = [];
  slotCount = 0;
  /** By slot. The compiler's own temporaries have no name. */
  private readonly names: (string | undefined)[] = [];
  private readonly upvalues = new Map<string, Capture | undefined>();

  constructor(readonly parent: FunctionScope | undefined) {}

  /** The slot that the next declaration takes. */
  get top(): number {
    return this.names.length;
  }

  declare(name: string | undefined, where: Located): number {
    if (name === "_ENV") throw refusal(where, unsupported(name));
    this.names.push(name);
    requireAtMost(MAX_SLOTS, this.names.length, "local variables", where);
    this.slotCount = Math.max(this.slotCount, this.names.length);
    return this.names.length - 1;
  }

  /** Ends the variables declared since `top` was read. */
  release(top: number): void {
    this.names.length = top;
  }

  /** Undefined for a global. */
  resolve(identifier: Identifier): Capture | undefined {
    const { name } = identifier;
    if (name === "_ENV") throw refusal(identifier, unsupported(name));
    const slot = this.names.lastIndexOf(name);
    if (slot >= 0) return { isLocal: true, position: slot };
    if (!this.upvalues.has(name)) {
      const outer = this.parent?.resolve(identifier);
      this.upvalues.set(name, outer && { isLocal: false, position: this.captures.push(outer) - 1 });
      requireAtMost(MAX_UPVALUES, this.captures.length, "upvalues", identifier);
    }
    return this.upvalues.get(name);
  }
}
