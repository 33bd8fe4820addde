/**
 * Whether the text is these pieces in order, with a gap between each two that `fillsGap` accepts a character at a time.
 * Its time grows with the text times the pieces, where a regular expression's could be made to explode.
 */
export function matchesPieces(
  text: string,
  [first = '', ...rest]: readonly string[],
  fillsGap: (character: string) => boolean = () => true,
): boolean {
  let ends = new Set(text.startsWith(first) ? [first.length] : []);
  for (const piece of rest) {
    const next = new Set<number>();
    let inGap = false;
    for (let at = 0; at <= text.length; at += 1) {
      inGap = ends.has(at) || (inGap && fillsGap(text.charAt(at - 1)));
      if (inGap && text.startsWith(piece, at)) next.add(at + piece.length);
    }
    ends = next;
  }
  return ends.has(text.length);
}

/** In the pattern, `*` is any text. Case does not matter. */
export function matchesWildcard(text: string, pattern: string): boolean {
  return matchesPieces(text.toLowerCase(), pattern.toLowerCase().split('*'));
}
