import { Cell } from "./data/cell.js";
import { queryText } from "./data/request.js";

export interface Route {
  /** `#/queues/jobs?key=a` has the path ["queues", "jobs"]. */
  path: string[];
  query: URLSearchParams;
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

function current(): Route {
  const [path, ...query] = location.hash.slice(1).split("?");
  return { path: path.split("/").filter(Boolean).map(decode), query: new URLSearchParams(query.join("?")) };
}

export const route = new Cell(current());
addEventListener("hashchange", () => route.set(current()));

export function link(path: string[], query?: Record<string, string | undefined>): string {
  return `#/${path.map(encodeURIComponent).join("/")}${queryText(query)}`;
}

export function keyLink(queue: string, key: string): string {
  return link(["queues", queue], { key });
}
