/** A word as it must be typed in a shell, for the commands that messages suggest. */
export function shellWord(word: string): string {
  return /^[\w.:@/=,+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
