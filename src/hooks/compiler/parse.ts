import { createRequire } from "node:module";
import { pasteHint } from "../../text/spelling.js";
import { fromBytes, toBytes } from "../byte-strings.js";
import { refusal, requireAtMost } from "./refusal.js";
import type { Chunk, Located } from "./syntax.js";

const luaparse: { parse(source: string, options: object): Chunk } = createRequire(import.meta.url)(
  "luaparse",
);

/** luaparse checks each `goto` against each label and each enclosing block. */
const MAX_JUMPS = 500;

export class ParsedScript {
  private readonly commentEnds: Map<number, number>;

  constructor(
    readonly chunk: Chunk,
    private readonly source: string,
  ) {
    this.commentEnds = new Map(chunk.comments.map((comment) => comment.range));
  }

  /**
   * Whether the last expression of a list is in parentheses, which luaparse does not record.
   * `call` is the call whose arguments these are, if any: its own parenthesis does not count.
   */
  isParenthesized(expression: Located, call?: Located): boolean {
    let at = expression.range[1];
    while (this.commentEnds.has(at) || /\s/.test(this.source.charAt(at))) {
      at = this.commentEnds.get(at) ?? at + 1;
    }
    return this.source[at] === ")" && at + 1 !== call?.range[1];
  }
}

export function parseScript(sourceBytes: string): ParsedScript {
  // luaparse reports a bad first character against the token before it, so there has to be one.
  const source = sourceBytes.replace(/^(\xef\xbb\xbf)?(#![^\r\n]*)?/, ";");
  let line = 1;
  let jumpCount = 0;
  const onCreateNode = (node: Located & { type: string }): void => {
    line = node.loc?.start.line ?? line;
    if (node.type === "GotoStatement" || node.type === "LabelStatement") {
      requireAtMost(MAX_JUMPS, ++jumpCount, "labels and gotos", node);
    }
  };
  try {
    // When it decodes strings, luaparse takes `return "end"` for a keyword. So literals.ts decodes them.
    const options = { luaVersion: "5.3", encodingMode: "none", locations: true, ranges: true, onCreateNode };
    return new ParsedScript(luaparse.parse(source, options), source);
  } catch (error) {
    if (error instanceof RangeError) throw refusal(line, "the script is nested too deeply");
    if (!(error instanceof SyntaxError)) throw error;
    const { line: errorLine, index } = error as SyntaxError & { line: number; index: number };
    throw refusal(errorLine, causeOf(error.message.replace(/^\[\d+:\d+\] /, ""), source.slice(index)));
  }
}

/** `rest` is the source from where luaparse stopped. Like the result, it is bytes. */
function causeOf(message: string, rest: string): string {
  const attribute = /^<\s*(const|close)\s*>/.exec(rest);
  if (attribute) return `the <${attribute[1]}> attribute is not supported in hooks`;
  // A curly quote may stand where the string should end.
  if (message.startsWith("unfinished string")) return message + pasteHint(fromBytes(message));
  if (!/^unexpected symbol '[^ -~]'/.test(message)) return message;
  // luaparse quotes one byte, which may be part of a character, or one that cannot be seen.
  const [character] = fromBytes(rest.slice(0, 4));
  const code = (character.codePointAt(0) as number).toString(16).toUpperCase().padStart(4, "0");
  return toBytes(`unexpected character '${character}' (U+${code})${pasteHint(character)}`);
}
