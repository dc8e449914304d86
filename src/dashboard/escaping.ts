/** Escapes text as the CLI does. It is done for every element, so that no view can forget it. */
import { type ComponentChildren, Fragment, type VNode } from "preact";
import { printable } from "../text/printable.js";

/** Not a field's value, which is sent back and must stay exact. */
const SHOWN_ATTRIBUTES = ["title", "aria-label"];

function printableLines(text: string): string {
  return text.replaceAll("\r\n", "\n").replace(/[^\n\t]+/g, printable);
}

function escaped(children: ComponentChildren, convert: (text: string) => string): ComponentChildren {
  if (Array.isArray(children)) return children.map((child) => escaped(child, convert));
  return typeof children === "string" ? convert(children) : children;
}

/** For Preact's `options.vnode`. A `pre` keeps its lines and tabs. */
export function escapeText({ type, props }: VNode): void {
  if (typeof type !== "string" && type !== Fragment) return;
  props.children = escaped(props.children, type === "pre" ? printableLines : printable);
  const attributes: Record<string, unknown> = props;
  for (const name of SHOWN_ATTRIBUTES) {
    const value = attributes[name];
    if (typeof value === "string") attributes[name] = printable(value);
  }
}
