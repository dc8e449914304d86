/** All of the CLI's printing, so that all of it is escaped. */
import type { Command } from "commander";
import { printable } from "../text/printable.js";
import { systemReason } from "../text/system-error.js";
import { OutputClosed } from "./errors.js";

/** Numbers and figures are aligned right. */
export type Cell = string | number | { toString(): string };
export type Columns<Row> = Record<string, (row: Row) => Cell>;

const WIDE = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{Emoji_Presentation}]/gu;
const ZERO_WIDTH = /[\p{Mn}\p{Cf}]/gu;

export function wantsJson(command: Command): boolean {
  return command.optsWithGlobals().json === true;
}

/** Escapes each line, and resolves once the operating system has all of them. */
export function print(lines: string | readonly string[]): Promise<void> {
  const text = (typeof lines === "string" ? [lines] : lines).map((line) => `${printable(line)}\n`).join("");
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error) => {
      if (!error) resolve();
      else if ((error as NodeJS.ErrnoException).code === "EPIPE") reject(new OutputClosed());
      else reject(new Error(`cannot write the output: ${systemReason(error)}`));
    });
  });
}

/** A command's result: one line of JSON with --json, and otherwise lines for people. */
export function report(command: Command, json: unknown, lines: string | readonly string[]): Promise<void> {
  return print(wantsJson(command) ? JSON.stringify(json) : lines);
}

/** A remark that is not part of the result, on stderr. */
export function note(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

/** A number with a unit, for a table. */
export function figure(text: string): Cell {
  return { toString: () => text };
}

export function width(text: string): number {
  return [...text.replace(ZERO_WIDTH, "").replace(WIDE, "  ")].length;
}

/** Rows of cells as lines, with the columns lined up. */
export function aligned(rows: readonly (readonly Cell[])[], rightAligned: readonly boolean[] = []): string[] {
  const texts = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths = (texts[0] ?? []).map((_, column) =>
    texts.reduce((widest, row) => Math.max(widest, width(row[column])), 0),
  );
  const pad = (text: string, column: number): string => {
    const gap = " ".repeat(widths[column] - width(text));
    return rightAligned[column] ? gap + text : text + gap;
  };
  return texts.map((row) => row.map(pad).join("  ").trimEnd());
}

/** A heading line and a line for each row. A column that is empty in every row is left out. */
export function table<Row>(rows: readonly Row[], columns: Columns<Row>): string[] {
  const shown = Object.entries(columns).filter(([, cell]) => rows.some((row) => cell(row) !== ""));
  const cells = rows.map((row) => shown.map(([, cell]) => cell(row)));
  const numeric = shown.map((_, column) => cells.some((row) => typeof row[column] !== "string"));
  return aligned([shown.map(([heading]) => heading), ...cells], numeric);
}
