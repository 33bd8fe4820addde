import type { Masker } from './masker.js';

const HUNK_START = /^@@ -(\d+)(?:,(\d+))? \+(\d+)(?:,(\d+))?/;
/** Room for one line of a secret that has 12,000 characters as base64. */
const LINES_AROUND = 200;

/**
 * Masks the lines of a diff. A secret may be wrapped over several, of which a hunk shows some, so those around it are read too.
 * The signs and the line numbers are ours, whatever they look like.
 */
export function maskHunks(hunks: string, sides: [before: string, after: string], mask: Masker): string {
  const [oldLines = [], newLines = []] = sides.map((text) => text.split('\n'));
  let [before, after, plain]: [string[], string[], string[]] = [[], [], []];
  function maskedRange(lines: string[], number = '1', count = '1'): string[] {
    const start = Math.max(Number(number) - 1, 0);
    const first = Math.max(start - LINES_AROUND, 0);
    const around = lines.slice(first, start + Number(count) + LINES_AROUND).join('\n');
    return mask(around, { keepLines: true })
      .split('\n')
      .slice(start - first);
  }
  let [old, current] = [0, 0];
  function masked(line: string): string {
    const start = HUNK_START.exec(line);
    if (start !== null) {
      [before, after] = [
        maskedRange(oldLines, start[1], start[2]),
        maskedRange(newLines, start[3], start[4]),
      ];
      plain = newLines.slice(Number(start[3]) - 1, Number(start[3]) + Number(start[4] ?? 1));
      [old, current] = [0, 0];
    }
    if (line.startsWith('-')) return `-${before[old++] ?? ''}`;
    if (line.startsWith('+')) return `+${after[current++] ?? ''}`;
    if (!line.startsWith(' ')) return line;
    // A line that both sides have may be part of a secret in only one.
    const [was = '', is = '', text] = [before[old++], after[current], plain[current++]];
    return ` ${is === text ? was : is}`;
  }
  return hunks.split('\n').map(masked).join('\n');
}
