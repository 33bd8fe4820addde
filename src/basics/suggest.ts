import { distance } from 'fastest-levenshtein';

/** The known name that a misspelt one most likely meant, if any is close. */
export function nearest(word: string, known: readonly string[]): string | undefined {
  if (word.length > 100) return undefined;
  const typed = word.toLowerCase();
  // Two letters swapped count as two edits, and yet are likelier than any other two.
  const otherLetters = (name: string): number => distance(sorted(typed), sorted(name.toLowerCase()));
  const [best] = known
    .map((name) => ({ name, edits: distance(typed, name.toLowerCase()) }))
    .sort((one, other) => one.edits - other.edits || otherLetters(one.name) - otherLetters(other.name));
  return best !== undefined && best.edits <= Math.max(2, word.length / 3) ? best.name : undefined;
}

export function didYouMean(word: string, known: Iterable<string>): string | undefined {
  const meant = nearest(word, [...known]);
  return meant === undefined ? undefined : `Did you mean "${meant}"?`;
}

function sorted(text: string): string {
  return [...text].sort().join('');
}
