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
import type { TreeEntry } from './tree-entry.js';
import { parentOf } from './tree-shape.js';
import { modeOf } from './write-tree.js';

/**
 * How a directory differs from what `writeTree` would make of the entries: lines such as
 * `manifests/site.pp: changed`, in path order. A directory that is missing or extra counts once.
 * Symlinks inside it are never followed.
 */
export async function compareTree(entries: AsyncIterable<TreeEntry>, directory: string): Promise<string[]> {
  const differences: [path: string, difference: string][] = [];
  /** For each directory that is in place, the names in it that no entry has claimed yet. */
  const unclaimed = new Map<string, Set<string>>();

  async function check(entry: TreeEntry, path: string): Promise<void> {
    const status = statusOf(path);
    const difference = status === undefined ? 'missing' : await findDifference(entry, path, status);
    if (difference !== undefined) differences.push([entry.path || '.', difference]);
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
    for (const name of names) differences.push([join(parent, name), 'extra']);
  }
  return differences
    .sort(([one], [other]) => compareBytes(one, other))
    .map(([path, difference]) => `${printable(path)}: ${difference}`);
}

function statusOf(path: string): Stats | undefined {
  try {
    return lstatSync(path);
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

async function findDifference(entry: TreeEntry, path: string, status: Stats): Promise<string | undefined> {
  const type = typeOf(status);
  if (type !== entry.type) return `a ${type} in place of a ${entry.type}`;
  if (entry.type === 'symlink') return readlinkSync(path) === entry.target ? undefined : 'changed';
  if (entry.type === 'file' && (status.size !== entry.size || !(await holds(path, entry.content))))
    return 'changed';
  const expected = modeOf(entry);
  const mode = status.mode & 0o7777;
  return mode === expected ? undefined : `mode ${mode.toString(8)} in place of ${expected.toString(8)}`;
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
    for await (const expected of Buffer.isBuffer(content) ? [content] : content) {
      const found = Buffer.allocUnsafe(expected.length);
      if (readSync(descriptor, found) !== found.length || !found.equals(expected)) return false;
    }
    return true;
  } finally {
    closeSync(descriptor);
  }
}
