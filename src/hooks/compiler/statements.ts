import type { Emitter } from "./emitter.js";
import { Expressions } from "./expressions.js";
import { requireAtMost } from "./refusal.js";
import type {
  Clause,
  Expression,
  FunctionNode,
  Identifier,
  Located,
  Loop,
  Statement,
  Target,
} from "./syntax.js";
import { refuseUnsupportedField } from "./unsupported.js";

/** In JavaScript each `else if` nests in the one before. */
const MAX_BRANCHES = 500;

/** Lowers statements to the few that lua-in-js runs correctly: `if`, `while`, `break` and `return`. */
export class Statements {
  private readonly expressions: Expressions;
  private branchDepth = 0;

  constructor(private readonly emitter: Emitter) {
    this.expressions = new Expressions(emitter, (node) => this.defineFunction(node));
  }

  /** `emitLast` runs while the block's locals are in scope, as the condition of `repeat` needs. */
  emitBlock(body: readonly Statement[], emitLast?: () => string): string {
    const { scope } = this.emitter;
    const top = scope.top;
    const hasLabels = body.some((statement) => statement.type === "LabelStatement");
    const lua = hasLabels ? this.emitLabelled(body) : this.emitAll(body);
    const last = emitLast ? `\n${emitLast()}` : "";
    scope.release(top);
    return lua + last;
  }

  private emitAll(body: readonly Statement[]): string {
    return body.map((statement) => this.emitter.nested(statement, () => this.lower(statement))).join("\n");
  }

  private emitLabelled(body: readonly Statement[]): string {
    const { emitter } = this;
    const segments = new Map<string, number>();
    const parts: Statement[][] = [[]];
    for (const statement of body) {
      if (statement.type === "LabelStatement") segments.set(statement.label.name, parts.push([]) - 1);
      parts[parts.length - 1].push(statement);
    }
    emitter.jumps.open({ segments, entrySlot: emitter.scope.declare(undefined, body[0]) });
    const emitted = parts.map((part) =>
      emitter.charged(part[0] ?? body[0], () => {
        // A jump tests every segment on its way to this one.
        emitter.steps += 3 + parts.length;
        return this.emitAll(part);
      }),
    );
    return emitter.jumps.closeBlock(emitted);
  }

  private defineFunction(node: FunctionNode): number {
    const parameters = node.parameters.flatMap((each) => (each.type === "Identifier" ? [each.name] : []));
    const isVararg = parameters.length < node.parameters.length;
    if (node.identifier?.type === "MemberExpression" && node.identifier.indexer === ":")
      parameters.unshift("self");
    return this.emitter.defineFunction({ where: node, parameters, isVararg }, () =>
      this.emitBlock(node.body),
    );
  }

  private lower(node: Statement): string {
    switch (node.type) {
      case "LocalStatement":
        return this.lowerDeclaration(node.variables, node.init, node);
      case "AssignmentStatement":
        return node.variables.length === 1 && node.init.length === 1
          ? this.lowerAssignment(node.variables[0], node.init[0])
          : this.lowerMultipleAssignment(node.variables, node.init, node);
      case "FunctionDeclaration": {
        const target = node.identifier as Target;
        const declaration = node.isLocal
          ? `${this.lowerDeclaration([target as Identifier], [], node)}\n`
          : "";
        return declaration + this.lowerAssignment(target, node);
      }
      case "CallStatement":
        return this.expressions.emit(node.expression);
      case "ReturnStatement":
        return `do return ${this.expressions.emitList(node.arguments).join(", ")} end`;
      case "IfStatement":
        return this.lowerIf(node.clauses);
      case "DoStatement":
        return `do ${this.emitBlock(node.body)} end`;
      case "LabelStatement":
        return "";
      case "GotoStatement":
        this.emitter.steps += this.emitter.jumps.depth;
        return this.emitter.jumps.emitGoto(node.label.name);
      case "BreakStatement":
        return this.emitter.jumps.emitBreak();
      default:
        return this.lowerLoop(node);
    }
  }

  /** An undefined variable is a temporary. */
  private lowerDeclaration(
    variables: readonly (Identifier | undefined)[],
    values: readonly Expression[],
    where: Located,
  ): string {
    const { scope } = this.emitter;
    const firstSlot = scope.top;
    const isSimple = variables.length === 1 && values.length <= 1;
    const emitted = isSimple
      ? values.map((value) => this.expressions.emit(value))
      : this.expressions.emitList(values);
    for (const variable of variables) scope.declare(variable?.name, where);
    if (isSimple) return `fresh[${firstSlot}] = ${emitted[0] ?? "nil"}`;
    this.emitter.steps += Math.ceil(variables.length / 4);
    return `declare(${[firstSlot, variables.length, ...emitted].join(", ")})`;
  }

  private lowerAssignment(target: Target, value: Expression): string {
    const store = this.prepareStore(target, (operand) => operand);
    return store(this.expressions.emit(value));
  }

  /** All tables, keys and values are evaluated into temporaries before anything is assigned. */
  private lowerMultipleAssignment(
    targets: readonly Target[],
    values: readonly Expression[],
    where: Located,
  ): string {
    const { scope } = this.emitter;
    const top = scope.top;
    const lines: string[] = [];
    const hold = (operand: string): string => {
      const slot = scope.declare(undefined, where);
      lines.push(`fresh[${slot}] = ${operand}`);
      return `slot[${slot}]`;
    };
    const stores = targets.map((target) => this.prepareStore(target, hold));
    const firstSlot = scope.top;
    const temporaries = targets.map(() => undefined);
    lines.push(this.lowerDeclaration(temporaries, values, where));
    lines.push(...stores.map((store, at) => store(`slot[${firstSlot + at}]`)).reverse());
    scope.release(top);
    return lines.join("\n");
  }

  private prepareStore(target: Target, hold: (operand: string) => string): (value: string) => string {
    const { emitter, expressions } = this;
    emitter.steps++;
    if (target.type === "Identifier") {
      const variable = expressions.variable(target);
      if (variable) return (value) => `${variable} = ${value}`;
      emitter.globalNames.assign(target.name);
      return (value) => `setGlobal(${value}, ${emitter.site(target, [], target.name)})`;
    }
    if (target.type === "MemberExpression") {
      refuseUnsupportedField(target.identifier.name, target);
      const qualifiedName = expressions.qualifiedName(target);
      if (qualifiedName) emitter.globalNames.assign(qualifiedName);
    }
    const container = hold(expressions.emit(target.base));
    const key =
      target.type === "MemberExpression"
        ? emitter.constant(target.identifier.name)
        : hold(expressions.emit(target.index));
    const siteId = emitter.site(target, [expressions.describe(target.base)]);
    return (value) => `setIndex(${container}, ${key}, ${value}, ${siteId})`;
  }

  private lowerIf(clauses: readonly Clause[]): string {
    const lowered = clauses.map((clause, at) => {
      requireAtMost(MAX_BRANCHES, ++this.branchDepth, "'elseif' branches", clause);
      return this.lowerClause(clause, at === 0);
    });
    this.branchDepth -= clauses.length;
    return `${lowered.join("\n")}\nend`;
  }

  private lowerClause(clause: Clause, isFirst: boolean): string {
    const keyword = isFirst ? "if" : "elseif";
    const head = clause.condition ? `${keyword} ${this.expressions.emit(clause.condition)} then` : "else";
    return `${head}\n${this.emitter.branch(clause, () => this.emitBlock(clause.body))}`;
  }

  private lowerLoop(node: Loop): string {
    const { emitter } = this;
    const top = emitter.scope.top;
    const { start, condition } = this.lowerLoopHeader(node);
    emitter.jumps.open();
    const body = emitter.charged(node, () => this.lowerLoopBody(node));
    emitter.scope.release(top);
    return emitter.jumps.closeLoop(`${start}\nwhile ${condition} do\n${body}\nend`);
  }

  /** lua-in-js tests a loop's condition by JavaScript's rules, so it only ever gets a boolean. */
  private lowerLoopHeader(node: Loop): { start: string; condition: string } {
    const { emitter, expressions } = this;
    const { scope } = emitter;
    const firstSlot = scope.top;
    if (node.type === "ForNumericStatement") {
      const bounds = [node.start, node.end, node.step].map((bound) =>
        bound ? expressions.emit(bound) : "1",
      );
      for (const name of [undefined, undefined, undefined, node.variable.name]) scope.declare(name, node);
      const start = `startCount(${firstSlot}, ${bounds.join(", ")}, ${emitter.site(node)})`;
      return { start, condition: `count(${firstSlot})` };
    }
    if (node.type === "ForGenericStatement") {
      const start = this.lowerDeclaration([undefined, undefined, undefined], node.iterators, node);
      for (const variable of node.variables) scope.declare(variable.name, node);
      const siteId = emitter.site(node, ["for iterator"]);
      emitter.steps += Math.ceil(node.variables.length / 4);
      return { start, condition: `iterate(${firstSlot}, ${node.variables.length}, ${siteId})` };
    }
    return { start: "", condition: "true" };
  }

  private lowerLoopBody(node: Loop): string {
    const { expressions } = this;
    switch (node.type) {
      case "WhileStatement":
        return `if not ${expressions.emit(node.condition)} then break end\n${this.emitBlock(node.body)}`;
      case "RepeatStatement":
        return this.emitBlock(node.body, () => `if ${expressions.emit(node.condition)} then break end`);
      case "ForGenericStatement":
        this.emitter.steps += Math.ceil(node.variables.length / 4);
        return this.emitBlock(node.body);
      default:
        return this.emitBlock(node.body);
    }
  }
}
