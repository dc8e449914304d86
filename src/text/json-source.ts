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
      at = closingQuote(object, at);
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

/** The same for each element of a valid JSON array. */
export function elementSources(array: string): string[] {
  const elements: string[] = [];
  let depth = 0;
  let start = array.indexOf("[") + 1;
  for (let at = 0; at < array.length; at++) {
    const character = array[at];
    if (character === '"') at = closingQuote(array, at);
    else if (character === "{" || character === "[") depth++;
    else if (character === "," ? depth === 1 : (character === "}" || character === "]") && --depth === 0) {
      elements.push(array.slice(start, at).trim());
      start = at + 1;
    }
  }
  return elements.filter((element) => element !== "");
}

/** About how many values parsing this text would make. It need not be valid. */
export function countValues(text: string): number {
  let count = 1;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') at = closingQuote(text, at);
    else if (character === "," || character === "{" || character === "[") count++;
  }
  return count;
}

function closingQuote(text: string, opening: number): number {
  let at = opening + 1;
  for (; at < text.length && text[at] !== '"'; at++) if (text[at] === "\\") at++;
  return at;
}
