/** The part of luaparse's syntax tree that we read. */

export interface Located {
  loc: { start: { line: number }; end: { line: number } };
  range: [number, number];
}

export type Identifier = Located & { type: "Identifier"; name: string };

export type Member = Located & {
  type: "MemberExpression";
  base: Expression;
  indexer: "." | ":";
  identifier: Identifier;
};

export type Index = Located & { type: "IndexExpression"; base: Expression; index: Expression };
export type Target = Identifier | Member | Index;

export type FunctionNode = Located & {
  type: "FunctionDeclaration";
  identifier: Identifier | Member | null;
  isLocal: boolean;
  parameters: (Identifier | { type: "VarargLiteral" })[];
  body: Statement[];
};

export type Call = Located & { base: Expression } & (
    | { type: "CallExpression"; arguments: Expression[] }
    | { type: "TableCallExpression"; arguments: Expression }
    | { type: "StringCallExpression"; argument: Expression }
  );

export type Binary = Located & {
  type: "BinaryExpression" | "LogicalExpression";
  operator: string;
  left: Expression;
  right: Expression;
};

export type TableField =
  | { type: "TableKey"; key: Expression; value: Expression }
  | { type: "TableKeyString"; key: Identifier; value: Expression }
  | { type: "TableValue"; value: Expression };

export type TableConstructor = Located & { type: "TableConstructorExpression"; fields: TableField[] };

export type Literal = Located & {
  type: "StringLiteral" | "NumericLiteral" | "BooleanLiteral" | "NilLiteral" | "VarargLiteral";
  raw: string;
};

export type Expression =
  | Target
  | FunctionNode
  | Call
  | Binary
  | TableConstructor
  | Literal
  | (Located & { type: "UnaryExpression"; operator: string; argument: Expression });

export type Clause = Located & { condition?: Expression; body: Statement[] };

export type Loop = Located & { body: Statement[] } & (
    | { type: "WhileStatement" | "RepeatStatement"; condition: Expression }
    | {
        type: "ForNumericStatement";
        variable: Identifier;
        start: Expression;
        end: Expression;
        step: Expression | null;
      }
    | { type: "ForGenericStatement"; variables: Identifier[]; iterators: Expression[] }
  );

export type Statement =
  | FunctionNode
  | Loop
  | (Located &
      (
        | { type: "LocalStatement"; variables: Identifier[]; init: Expression[] }
        | { type: "AssignmentStatement"; variables: Target[]; init: Expression[] }
        | { type: "CallStatement"; expression: Call }
        | { type: "ReturnStatement"; arguments: Expression[] }
        | { type: "IfStatement"; clauses: Clause[] }
        | { type: "DoStatement"; body: Statement[] }
        | { type: "LabelStatement" | "GotoStatement"; label: Identifier }
        | { type: "BreakStatement" }
      ));

export type Chunk = Located & { body: Statement[]; comments: Located[] };
