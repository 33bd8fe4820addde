/** The first few lines or rows, and then one that counts the rest. For names in a sentence, see `someOf`. */
export function cutList<T>(items: readonly T[], most: number, more: (rest: number) => T): T[] {
  return items.length > most ? [...items.slice(0, most), more(items.length - most)] : [...items];
}
