/**
 * The source text of each member of a valid JSON object. Parsing and printing a value again would change it:
 * a 64-bit id loses its last digits.
 */
export function memberSources(object: string): Map<string, string> {
  const members = new Map<string, string>();
  let depth = 0;
  let start = 0;
  let name: string | undefined;
  for (let at = 0; at < object.length; at++) {
    const character = object[at];
    if (character === '"') {
      for (at++; object[at] !== '"'; at++) if (object[at] === "\\") at++;
    } else if (character === "{" || character === "[") {
      if (++depth === 1) start = at + 1;
    } else if (depth > 1) {
      if (character === "}" || character === "]") depth--;
    } else if (character === ":") {
      name = JSON.parse(object.slice(start, at));
      start = at + 1;
    } else if (name !== undefined && (character === "," || character === "}")) {
      members.set(name, object.slice(start, at).trim());
      start = at + 1;
    }
  }
  return members;
}
