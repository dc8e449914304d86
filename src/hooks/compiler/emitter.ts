import { Jumps } from "./jumps.js";
import type { ParsedScript } from "./parse.js";
import type { Program, Prototype, Shape, Site } from "./program.js";
import { requireAtMost } from "./refusal.js";
import { FunctionScope } from "./scope.js";
import type { Located } from "./syntax.js";
import { GlobalNames } from "./unsupported.js";

const MAX_NESTING = 200;
/** Below this, charging for a branch whether or not it runs is cheaper than a charge of its own. */
const MAX_PREPAID_BRANCH_STEPS = 12;
const SLOTS_CLEARED_PER_STEP = 8;

export interface FunctionHeader {
  where: Located;
  parameters: readonly string[];
  isVararg: boolean;
}

/** The state of one compilation: the tables of the Program, and the function being emitted. */
export class Emitter {
  readonly globalNames = new GlobalNames();
  readonly shapes: Shape[] = [];
  scope = new FunctionScope(undefined);
  jumps = new Jumps(0);
  /** What the code emitted since the last charge costs to run once. */
  steps = 0;
  private nesting = 0;
  private readonly constantIds = new Map<string | number, number>();
  private readonly sites: Site[] = [{ line: 0, operandNames: [], key: "" }];
  private readonly prototypes: Prototype[] = [];
  private readonly definitions: string[] = [];

  constructor(readonly script: ParsedScript) {}

  constant(value: string | number): string {
    if (!this.constantIds.has(value)) this.constantIds.set(value, this.constantIds.size);
    return `constant[${this.constantIds.get(value)}]`;
  }

  site(where: Located, operandNames: Site["operandNames"] = [], key = ""): number {
    return this.sites.push({ line: where.loc.start.line, operandNames, key }) - 1;
  }

  /** Every statement and expression is emitted through this, and costs a step. */
  nested(where: Located, emit: () => string): string {
    requireAtMost(MAX_NESTING, ++this.nesting, "nested blocks and operators", where);
    this.steps++;
    const lua = emit();
    this.nesting--;
    return lua;
  }

  /** For code that can run more than once: a loop's body, or what follows a label. */
  charged(where: Located, emit: () => string): string {
    const [lua, steps] = this.costed(emit);
    return `charge(${steps + 1}, ${this.site(where)})\n${lua}`;
  }

  branch(where: Located, emit: () => string): string {
    const [lua, steps] = this.costed(emit);
    if (steps > MAX_PREPAID_BRANCH_STEPS) return `charge(${steps}, ${this.site(where)})\n${lua}`;
    this.steps += steps;
    return lua;
  }

  /** Each function is emitted on its own, at the top, and reaches outer variables through its captures. */
  defineFunction({ where, parameters, isVararg }: FunctionHeader, emitBody: () => string): number {
    const { scope: outerScope, jumps: outerJumps } = this;
    const scope = new FunctionScope(outerScope);
    for (const name of parameters) scope.declare(name, where);
    this.scope = scope;
    this.jumps = new Jumps(scope.declare(undefined, where));
    const [lua, steps] = this.costed(emitBody);
    this.scope = outerScope;
    this.jumps = outerJumps;
    this.definitions.push(`define(function()\n${lua}\nend)`);
    this.prototypes.push({
      siteId: this.site(where),
      parameterCount: parameters.length,
      isVararg,
      slotCount: scope.slotCount,
      captures: scope.captures,
      steps: steps + Math.ceil(scope.slotCount / SLOTS_CLEARED_PER_STEP),
    });
    return this.prototypes.length - 1;
  }

  finish(): Program {
    this.globalNames.refuseUnsupported();
    const { sites, prototypes, shapes } = this;
    return {
      lua: this.definitions.join("\n"),
      constants: [...this.constantIds.keys()],
      sites,
      prototypes,
      shapes,
    };
  }

  private costed(emit: () => string): [lua: string, steps: number] {
    const outerSteps = this.steps;
    this.steps = 0;
    const lua = emit();
    const steps = this.steps;
    this.steps = outerSteps;
    return [lua, steps];
  }
}
