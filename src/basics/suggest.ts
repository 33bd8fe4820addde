import { distance } from 'fastest-levenshtein';

/** The known name that a misspelt one most likely meant, if any is close. */
export function nearest(word: string, known: readonly string[]): string | undefined {
  const [best] = known
    .map((name) => ({ name, edits: distance(word.slice(0, 100).toLowerCase(), name.toLowerCase()) }))
    .sort((one, other) => one.edits - other.edits);
  return best !== undefined && best.edits <= Math.max(2, word.length / 3) ? best.name : undefined;
}
