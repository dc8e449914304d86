/** Edits between two words, where swapping neighbours counts as one. */
function editDistance(from: string, to: string): number {
  const rows = [Array.from({ length: to.length + 1 }, (_, column) => column)];
  for (let i = 1; i <= from.length; i++) {
    const row = [i];
    for (let j = 1; j <= to.length; j++) {
      const replace = rows[i - 1][j - 1] + (from[i - 1] === to[j - 1] ? 0 : 1);
      row[j] = Math.min(replace, rows[i - 1][j] + 1, row[j - 1] + 1);
      if (i > 1 && j > 1 && from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1]) {
        row[j] = Math.min(row[j], rows[i - 2][j - 2] + 1);
      }
    }
    rows.push(row);
  }
  return rows[from.length][to.length];
}

function letters(word: string): string {
  return word.toLowerCase().replace(/[-_\s]/g, "");
}

/** The known word that `word` is most likely a misspelling of. Case, `-` and `_` do not count. */
export function nearest(word: string, known: Iterable<string>): string | undefined {
  const typed = letters(word);
  let best: string | undefined;
  let bound = typed.length < 6 ? 2 : 3;
  for (const candidate of known) {
    const wanted = letters(candidate);
    if (Math.abs(wanted.length - typed.length) >= bound) continue;
    const distance = editDistance(typed, wanted);
    if (distance < bound) [best, bound] = [candidate, distance];
  }
  return best;
}

/** For a line that does not parse: the hard-to-see character that a web page or a word processor put in it. */
export function pasteHint(line: string): string {
  if (/[\u00a0\u2000-\u200b\u202f\u3000]/.test(line)) return "; retype its non-breaking or invisible space";
  return /[\u2018\u2019\u201c\u201d]/.test(line) ? "; retype its curly quotes as straight ones" : "";
}
