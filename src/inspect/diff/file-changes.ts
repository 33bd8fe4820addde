import { compareBytes } from '../../basics/text.js';
import { MiB } from '../../basics/units.js';
import type { Contents } from './contents.js';
import { diffLines } from './line-diff.js';
import type { FileChange, FileVersion, Status } from './result.js';

/** By path. Directories are left out, as in git. */
export type Files = Map<string, FileVersion>;
export type FilePair = Pick<FileChange, 'path' | 'status' | 'from' | 'to'>;

/** The search for the shortest diff gets this long for one file, and this long in all before it is cut to a token. */
const SEARCH_MS = { file: 1000, total: 15_000, token: 5 };
/** The result is held in memory. */
const MOST_HUNK_TEXT = 16 * MiB;

export function changeStatusOf(from: unknown, to: unknown): Status {
  return !from ? 'added' : !to ? 'removed' : 'changed';
}

/** The files that differ. One that turns into a symlink, or back, is removed and added, as patches need it. */
export function pairFiles(before: Files, after: Files): FilePair[] {
  const pairs: FilePair[] = [];
  for (const path of new Set([...before.keys(), ...after.keys()])) {
    const [from = null, to = null] = [before.get(path), after.get(path)];
    if (from?.sha256 === to?.sha256 && from?.mode === to?.mode) continue;
    if (from && to && (from.mode === '120000') !== (to.mode === '120000')) {
      pairs.push({ path, status: 'removed', from, to: null }, { path, status: 'added', from: null, to });
    } else {
      pairs.push({ path, status: changeStatusOf(from, to), from, to });
    }
  }
  return pairs.sort((one, other) => compareBytes(one.path, other.path));
}

/** Compares the lines of one pair after another, within limits of time and memory that they all share. */
export function createLineComparer(contents: Contents, withHunks: boolean): (pair: FilePair) => FileChange {
  let spentMs = 0;
  let hunkText = 0;
  const read = (version: FileVersion | null): ReturnType<Contents['read']> =>
    version === null ? Buffer.alloc(0) : contents.read(version);

  return (pair) => {
    const change: FileChange = {
      ...pair,
      insertions: 0,
      deletions: 0,
      omitted: null,
      ...(withHunks && { hunks: '' }),
    };
    if (pair.from?.sha256 === pair.to?.sha256) return change;
    const [before, after] = [read(pair.from), read(pair.to)];
    if (typeof after === 'string') return { ...change, omitted: after };
    if (typeof before === 'string') return { ...change, omitted: before };

    const started = performance.now();
    const { hunks, ...counts } = diffLines(
      before,
      after,
      spentMs < SEARCH_MS.total ? SEARCH_MS.file : SEARCH_MS.token,
    );
    spentMs += performance.now() - started;
    if (!withHunks) return { ...change, ...counts };
    if (hunkText + hunks.length > MOST_HUNK_TEXT) return { ...change, ...counts, omitted: 'tooLarge' };
    hunkText += hunks.length;
    return { ...change, ...counts, hunks };
  };
}
