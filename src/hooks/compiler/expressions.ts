import type { Emitter } from "./emitter.js";
import { numberValue, stringValue } from "./literals.js";
import type { Shape } from "./program.js";
import { requireAtMost } from "./refusal.js";
import type {
  Binary,
  Call,
  Expression,
  FunctionNode,
  Identifier,
  Located,
  Member,
  TableConstructor,
} from "./syntax.js";
import { refuseUnsupportedField } from "./unsupported.js";

const MAX_LIST_LENGTH = 250;
const MAX_NAMED_KEY_BYTES = 40;
const FIELDS_PER_SHAPE = 200;

const UNARY_INTRINSICS: Readonly<Record<string, string>> = { "-": "negate", "~": "bitNot", "#": "length" };
const BINARY_INTRINSICS: Readonly<Record<string, string>> = {
  "+": "add",
  "-": "subtract",
  "*": "multiply",
  "/": "divide",
  "//": "floorDivide",
  "%": "modulo",
  "^": "power",
  "&": "bitAnd",
  "|": "bitOr",
  "~": "bitXor",
  "<<": "shiftLeft",
  ">>": "shiftRight",
  "==": "equal",
  "~=": "unequal",
  "<": "less",
  "<=": "atMost",
  ">": "greater",
  ">=": "atLeast",
};

function hasManyValues(node: Expression): boolean {
  return node.type === "VarargLiteral" || node.type.endsWith("CallExpression");
}

/** Lowers expressions to calls of the intrinsics. */
export class Expressions {
  constructor(
    private readonly emitter: Emitter,
    private readonly defineFunction: (node: FunctionNode) => number,
  ) {}

  /** For a place where lua-in-js takes only the first value: anywhere but last in a list. */
  emit(node: Expression): string {
    return this.emitter.nested(node, () => this.lower(node));
  }

  /** Exactly one value, even when last in a list. */
  emitSingle(node: Expression): string {
    return hasManyValues(node) ? `first(${this.emit(node)}, nil)` : this.emit(node);
  }

  /** A list whose last expression gives all its values, unless it is in parentheses. */
  emitList(nodes: readonly Expression[], call?: Located): string[] {
    if (nodes.length > 0) requireAtMost(MAX_LIST_LENGTH, nodes.length, "values in a list", nodes[0]);
    return nodes.map((node, at) =>
      at === nodes.length - 1 && !this.expands(node, call) ? this.emitSingle(node) : this.emit(node),
    );
  }

  /** How an error message names this value. */
  describe(node: Expression): string | undefined {
    if (node.type === "MemberExpression") return `field '${node.identifier.name}'`;
    if (node.type === "IndexExpression" && node.index.type === "StringLiteral") {
      return `field '${stringValue(node.index).slice(0, MAX_NAMED_KEY_BYTES)}'`;
    }
    if (node.type !== "Identifier") return undefined;
    const variable = this.emitter.scope.resolve(node);
    if (!variable) return `global '${node.name}'`;
    return `${variable.isLocal ? "local" : "upvalue"} '${node.name}'`;
  }

  /** A local or an upvalue, as something to read or assign. Undefined for a global. */
  variable(node: Identifier): string | undefined {
    const variable = this.emitter.scope.resolve(node);
    return variable && `${variable.isLocal ? "slot" : "upvalue"}[${variable.position}]`;
  }

  /** Such as `math.floor`, if the base is a global. */
  qualifiedName({ base, identifier }: Member): string | undefined {
    return base.type === "Identifier" && !this.variable(base) ? `${base.name}.${identifier.name}` : undefined;
  }

  private expands(node: Expression, call?: Located): boolean {
    return hasManyValues(node) && !this.emitter.script.isParenthesized(node, call);
  }

  private lower(node: Expression): string {
    const { emitter } = this;
    switch (node.type) {
      case "NilLiteral":
        return "nil";
      case "BooleanLiteral":
        return node.raw === "true" ? "true" : "false";
      case "NumericLiteral": {
        const value = numberValue(node);
        return value >= 0 && Number.isFinite(value) ? String(value) : emitter.constant(value);
      }
      case "StringLiteral":
        return emitter.constant(stringValue(node));
      case "VarargLiteral":
        return "varargs()";
      case "Identifier":
        return this.variable(node) ?? this.lowerGlobal(node);
      case "MemberExpression":
        return this.lowerMember(node);
      case "IndexExpression": {
        const { base, index } = node;
        const names = [this.describe(base)];
        if (index.type !== "StringLiteral") {
          return `index(${this.emit(base)}, ${this.emit(index)}, ${emitter.site(index, names)})`;
        }
        return `field(${this.emit(base)}, ${emitter.site(index, names, stringValue(index))})`;
      }
      case "FunctionDeclaration":
        return `closure(${this.defineFunction(node)})`;
      case "TableConstructorExpression":
        return this.lowerConstructor(node);
      case "UnaryExpression": {
        const operand = this.emit(node.argument);
        if (node.operator === "not") return `(not ${operand})`;
        return `${UNARY_INTRINSICS[node.operator]}(${operand}, ${emitter.site(node, [this.describe(node.argument)])})`;
      }
      case "LogicalExpression": {
        const left = this.emit(node.left);
        const right = emitter.branch(node.right, () => `return ${this.emitSingle(node.right)}`);
        return `${node.operator === "and" ? "both" : "either"}(${left}, function() ${right} end)`;
      }
      case "BinaryExpression":
        return node.operator === ".." ? this.lowerConcatenation(node) : this.lowerBinary(node);
      default:
        return this.lowerCall(node);
    }
  }

  private lowerGlobal(node: Identifier): string {
    this.emitter.globalNames.read(node.name, node);
    return `global(${this.emitter.site(node, [], node.name)})`;
  }

  private lowerMember(node: Member): string {
    const { base, identifier } = node;
    const qualifiedName = this.qualifiedName(node);
    if (qualifiedName) this.emitter.globalNames.read(qualifiedName, node);
    return `field(${this.emit(base)}, ${this.emitter.site(identifier, [this.describe(base)], identifier.name)})`;
  }

  private lowerBinary({ operator, left, right }: Binary): string {
    const siteId = this.emitter.site(right, [this.describe(left), this.describe(right)]);
    return `${BINARY_INTRINSICS[operator]}(${this.emit(left)}, ${this.emit(right)}, ${siteId})`;
  }

  /** A chain is one call, so that its text is copied once. */
  private lowerConcatenation(node: Binary): string {
    const operands: Expression[] = [];
    let rest: Expression = node;
    for (; rest.type === "BinaryExpression" && rest.operator === ".."; rest = rest.right) {
      operands.push(rest.left);
    }
    requireAtMost(MAX_LIST_LENGTH, operands.length + 1, "operands of '..'", node);
    const names = [...operands, rest].map((operand) => this.describe(operand));
    const values = [...operands.map((operand) => this.emit(operand)), this.emitSingle(rest)];
    return `concat(${this.emitter.site(node, names)}, ${values.join(", ")})`;
  }

  private lowerCall(node: Call): string {
    const { base } = node;
    let head: string;
    if (base.type === "MemberExpression" && base.indexer === ":") {
      const { name } = base.identifier;
      const siteId = this.emitter.site(base.identifier, [`method '${name}'`, this.describe(base.base)], name);
      this.emitter.steps += 2;
      head = `callMethod(${siteId}, method(${this.emit(base.base)}, ${siteId})`;
    } else {
      head = `call(${this.emitter.site(node, [this.describe(base)])}, ${this.emitSingle(base)}`;
    }
    const args = node.type === "StringCallExpression" ? [node.argument] : [node.arguments].flat();
    return `${[head, ...this.emitList(args, node)].join(", ")})`;
  }

  private lowerConstructor(node: TableConstructor): string {
    const { emitter } = this;
    let lua = "nil";
    let position = 1;
    let start = 0;
    do {
      const fields: Shape["fields"][number][] = [];
      const args = [lua];
      const firstPosition = position;
      for (const field of node.fields.slice(start, start + FIELDS_PER_SHAPE)) {
        emitter.steps++;
        if (field.type === "TableKeyString") {
          refuseUnsupportedField(field.key.name, field.key);
          fields.push({ kind: "named", name: field.key.name });
        } else if (field.type === "TableKey") {
          args.push(this.emit(field.key));
          fields.push({ kind: "computed" });
        } else if (field === node.fields.at(-1) && this.expands(field.value)) {
          args.push(this.emit(field.value));
          break;
        } else {
          fields.push({ kind: "item" });
          position++;
        }
        args.push(this.emitSingle(field.value));
      }
      const shapeId = emitter.shapes.push({ siteId: emitter.site(node), fields, firstPosition }) - 1;
      lua = `construct(${shapeId}, ${args.join(", ")})`;
      start += FIELDS_PER_SHAPE;
    } while (start < node.fields.length);
    return lua;
  }
}
