import { types } from "node:util";
import { MAX_TIME_MS } from "../../../src/wire/limits.js";
import { checkInteger, mustBe } from "./checks.js";

/** A place in a topic's log. A number is an offset, and a Date is the first record published then or later. */
export type Position = "earliest" | "latest" | number | Date;

export function positionText(name: string, position: Position): string {
  if (position === "earliest" || position === "latest") return position;
  if (typeof position === "number") return String(checkInteger(name, position));
  if (!types.isDate(position)) throw mustBe(name, '"earliest", "latest", an offset or a Date', position);
  checkInteger(`${name}, in Unix milliseconds,`, position.getTime(), 0, MAX_TIME_MS);
  return position.toISOString();
}
