import {
  type Stats,
  closeSync,
  constants,
  lstatSync,
  openSync,
  readSync,
  readdirSync,
  readlinkSync,
} from 'node:fs';
import { join } from 'node:path';
import { errorCode } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { compareBytes } from '../basics/text.js';
import { type TreeEntries, type TreeEntry, chunksOf } from './tree-entry.js';
import { parentOf } from './tree-shape.js';
import { modeOf } from './write-tree.js';

export interface Difference {
  /** `.` is the directory itself. */
  path: string;
  /** `replaced` is another type of thing in its place. */
  kind: 'missing' | 'extra' | 'changed' | 'replaced' | 'mode';
  /** For people, where the kind does not say it all. */
  detail?: string;
}

/** As in `manifests/site.pp: changed`. */
export function describeDifference({ path, kind, detail }: Difference): string {
  return `${printable(path)}: ${detail ?? kind}`;
}

/**
 * How a directory differs from what `writeTree` would make of the entries, in path order. A directory that is missing
 * or extra counts once. Symlinks inside it are never followed.
 */
export async function compareTree(entries: TreeEntries, directory: string): Promise<Difference[]> {
  const differences: Difference[] = [];
  /** For each directory that is in place, the names in it that no entry has claimed yet. */
  const unclaimed = new Map<string, Set<string>>();

  async function check(entry: TreeEntry, path: string): Promise<void> {
    const status = statusOf(path);
    const difference =
      status === undefined ? ({ kind: 'missing' } as const) : await findDifference(entry, path, status);
    if (difference !== undefined) differences.push({ path: entry.path || '.', ...difference });
    if (entry.type === 'directory' && status?.isDirectory())
      unclaimed.set(entry.path, new Set(readdirSync(path)));
  }

  // The closing slash follows a link to the tree itself, such as the one that names a node's environment.
  await check({ type: 'directory', path: '' }, `${directory}/`);
  for await (const entry of entries) {
    const siblings = unclaimed.get(parentOf(entry.path));
    if (siblings === undefined) continue;
    siblings.delete(entry.path.slice(entry.path.lastIndexOf('/') + 1));
    await check(entry, join(directory, entry.path));
  }
  for (const [parent, names] of unclaimed) {
    for (const name of names) differences.push({ path: join(parent, name), kind: 'extra' });
  }
  return differences.sort((one, other) => compareBytes(one.path, other.path));
}

function statusOf(path: string): Stats | undefined {
  try {
    return lstatSync(path);
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

async function findDifference(
  entry: TreeEntry,
  path: string,
  status: Stats,
): Promise<Omit<Difference, 'path'> | undefined> {
  const type = typeOf(status);
  if (type !== entry.type) return { kind: 'replaced', detail: `a ${type} in place of a ${entry.type}` };
  if (entry.type === 'symlink') return readlinkSync(path) === entry.target ? undefined : { kind: 'changed' };
  if (entry.type === 'file' && (status.size !== entry.size || !(await holds(path, entry.content))))
    return { kind: 'changed' };
  const expected = modeOf(entry);
  const mode = status.mode & 0o7777;
  if (mode === expected) return undefined;
  return { kind: 'mode', detail: `mode ${mode.toString(8)} in place of ${expected.toString(8)}` };
}

function typeOf(status: Stats): string {
  if (status.isFile()) return 'file';
  if (status.isDirectory()) return 'directory';
  return status.isSymbolicLink() ? 'symlink' : 'special file';
}

async function holds(path: string, content: Buffer | AsyncIterable<Buffer>): Promise<boolean> {
  // The flags guard against a symlink or a FIFO put there since the lstat.
  const descriptor = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    for await (const expected of chunksOf({ content })) {
      const found = Buffer.allocUnsafe(expected.length);
      if (readSync(descriptor, found) !== found.length || !found.equals(expected)) return false;
    }
    return true;
  } finally {
    closeSync(descriptor);
  }
}
