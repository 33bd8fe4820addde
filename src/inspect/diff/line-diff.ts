import { isUtf8 } from 'node:buffer';
import { diffArrays } from 'diff';

const CONTEXT = 3;
/** The search takes time in the square of this. */
const MOST_EDITS = 3000;
const NO_FINAL_NEWLINE = '\n\\ No newline at end of file\n';

export interface LineDiff {
  insertions: number;
  deletions: number;
  hunks: string;
}

/** Old lines from `oldStart` up to `oldEnd` give way to new lines from `newStart` up to `newEnd`. */
interface Edit {
  oldStart: number;
  oldEnd: number;
  newStart: number;
  newEnd: number;
}

/**
 * The hunks of a unified diff. When the shortest one is not found within `searchMs`, everything between the first
 * and the last difference is shown as replaced, which is longer but as true.
 */
export function diffLines(before: Buffer, after: Buffer, searchMs: number): LineDiff {
  const [oldLines, newLines] = [linesOf(before), linesOf(after)];
  const edits = findEdits(oldLines, newLines, searchMs);
  const hunks = groupEdits(edits).map((group) => formatHunk(group, oldLines, newLines));
  return {
    insertions: edits.reduce((total, edit) => total + edit.newEnd - edit.newStart, 0),
    deletions: edits.reduce((total, edit) => total + edit.oldEnd - edit.oldStart, 0),
    hunks: decode(hunks.join('')),
  };
}

/** One character for each byte, so that any encoding compares exactly. Lines keep their endings. */
function linesOf(bytes: Buffer): string[] {
  return bytes.toString('latin1').match(/[^\n]*\n|[^\n]+/g) ?? [];
}

/** Back to text. A line that is not UTF-8 has its high bytes written as `\xNN`. */
export function decode(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  if (isUtf8(bytes)) return bytes.toString();
  const lines = latin1.split('\n');
  if (lines.length > 1) return lines.map(decode).join('\n');
  return latin1.replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
}

function findEdits(oldLines: string[], newLines: string[], searchMs: number): Edit[] {
  let start = 0;
  let [oldEnd, newEnd] = [oldLines.length, newLines.length];
  while (start < oldEnd && start < newEnd && oldLines[start] === newLines[start]) start += 1;
  while (start < oldEnd && start < newEnd && oldLines[oldEnd - 1] === newLines[newEnd - 1]) {
    oldEnd -= 1;
    newEnd -= 1;
  }
  const [oldMiddle, newMiddle] = [oldLines.slice(start, oldEnd), newLines.slice(start, newEnd)];
  const edits: Edit[] = [];
  let [oldStart, newStart] = [start, start];
  const editUpTo = (oldAt: number, newAt: number): void => {
    if (oldAt > oldStart || newAt > newStart)
      edits.push({ oldStart, oldEnd: oldAt, newStart, newEnd: newAt });
    [oldStart, newStart] = [oldAt + 1, newAt + 1];
  };
  for (const [oldAt, newAt] of matchLines(oldMiddle, newMiddle, searchMs))
    editUpTo(start + oldAt, start + newAt);
  editUpTo(oldEnd, newEnd);
  return edits;
}

/** The positions of the lines that stay, in order. */
function* matchLines(oldLines: string[], newLines: string[], searchMs: number): Iterable<[number, number]> {
  if (oldLines.length === 0 || newLines.length === 0) return;
  // A line that only one side has cannot stay. Leaving those out makes most large rewrites quick.
  const [oldShared, newShared] = [linesAlsoIn(oldLines, newLines), linesAlsoIn(newLines, oldLines)];
  const runs = diffArrays(oldShared.lines, newShared.lines, { maxEditLength: MOST_EDITS, timeout: searchMs });
  let [oldAt, newAt] = [0, 0];
  for (const { added, removed, count } of runs ?? []) {
    for (let n = 0; n < count && !added && !removed; n += 1) {
      yield [oldShared.positions[oldAt + n] ?? 0, newShared.positions[newAt + n] ?? 0];
    }
    if (!added) oldAt += count;
    if (!removed) newAt += count;
  }
}

function linesAlsoIn(lines: string[], others: string[]): { lines: string[]; positions: number[] } {
  const known = new Set(others);
  const shared = { lines: [] as string[], positions: [] as number[] };
  lines.forEach((line, position) => {
    if (!known.has(line)) return;
    shared.lines.push(line);
    shared.positions.push(position);
  });
  return shared;
}

interface Group extends Edit {
  edits: Edit[];
}

/** Edits whose context would touch share a hunk. */
function groupEdits(edits: Edit[]): Group[] {
  const groups: Group[] = [];
  for (const edit of edits) {
    const group = groups.at(-1);
    if (group !== undefined && edit.oldStart - group.oldEnd <= 2 * CONTEXT) {
      group.edits.push(edit);
      [group.oldEnd, group.newEnd] = [edit.oldEnd, edit.newEnd];
    } else {
      groups.push({ ...edit, edits: [edit] });
    }
  }
  return groups;
}

function formatHunk(group: Group, oldLines: string[], newLines: string[]): string {
  const lead = Math.min(CONTEXT, group.oldStart);
  const tail = Math.min(CONTEXT, oldLines.length - group.oldEnd);
  const oldRange = formatRange(group.oldStart - lead, group.oldEnd + tail);
  const newRange = formatRange(group.newStart - lead, group.newEnd + tail);
  const pieces = [`@@ -${oldRange} +${newRange} @@\n`];
  let shown = group.oldStart - lead;
  for (const edit of group.edits) {
    pieces.push(
      marked(' ', oldLines.slice(shown, edit.oldStart)),
      marked('-', oldLines.slice(edit.oldStart, edit.oldEnd)),
      marked('+', newLines.slice(edit.newStart, edit.newEnd)),
    );
    shown = edit.oldEnd;
  }
  pieces.push(marked(' ', oldLines.slice(shown, shown + tail)));
  return pieces.join('');
}

/** Lines count from 1, and an empty range is named after the line before it. */
function formatRange(start: number, end: number): string {
  if (end - start === 1) return String(end);
  return `${end === start ? start : start + 1},${end - start}`;
}

function marked(sign: string, lines: string[]): string {
  if (lines.length === 0) return '';
  return sign + lines.join(sign) + (lines.at(-1)?.endsWith('\n') ? '' : NO_FINAL_NEWLINE);
}
