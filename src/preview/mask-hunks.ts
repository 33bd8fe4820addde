import type { Masker } from './masker.js';

const HUNK_START = /^@@ -(\d+)(?:,\d+)? \+(\d+)/;

/**
 * Masks the lines of a diff. A secret may be wrapped over several, of which a hunk shows some, so each side is masked whole.
 * The signs and the line numbers are ours, whatever they look like.
 */
export function maskHunks(hunks: string, sides: [before: string, after: string], mask: Masker): string {
  const [before = [], after = []] = sides.map((text) => mask(text, { keepLines: true }).split('\n'));
  const plain = sides[1].split('\n');
  let [old, current] = [0, 0];
  function masked(line: string): string {
    const start = HUNK_START.exec(line);
    if (start !== null) [old, current] = [Number(start[1]) - 1, Number(start[2]) - 1];
    if (line.startsWith('-')) return `-${before[old++] ?? ''}`;
    if (line.startsWith('+')) return `+${after[current++] ?? ''}`;
    if (!line.startsWith(' ')) return line;
    // A line that both sides have may be part of a secret in only one.
    const [was = '', is = '', text] = [before[old++], after[current], plain[current++]];
    return ` ${is === text ? was : is}`;
  }
  return hunks.split('\n').map(masked).join('\n');
}
