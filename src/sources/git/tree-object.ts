import { isUtf8 } from 'node:buffer';
import { wholeFile } from '../../artifact/tree-entry.js';
import { PupistryError } from '../../basics/errors.js';
import { childPath } from '../../basics/parents-of.js';
import { formatBytes } from '../../basics/units.js';
import type { GitObject, ObjectSource } from './object-reader.js';

export interface TreeItem {
  kind: 'directory' | 'file' | 'executable' | 'symlink' | 'submodule';
  name: string;
  /** From the top of the commit. */
  path: string;
  id: string;
  /** Set for what is in a submodule or in Git LFS. */
  origin?: ObjectOrigin | undefined;
}

export interface ObjectOrigin {
  source: ObjectSource;
  /** The folder of the cache to blame for damage. */
  holder: string;
}

export function isFile({ kind }: Pick<TreeItem, 'kind'>): boolean {
  return kind === 'file' || kind === 'executable';
}

/** The items of a raw tree object at `directory`. Git stores trees that it would refuse to check out; so do we. */
export function parseTree(content: Buffer, directory: string, idLength: number): TreeItem[] {
  const items: TreeItem[] = [];
  const names = new Set<string>();
  for (let start = 0; start < content.length;) {
    const space = content.indexOf(0x20, start);
    const nul = content.indexOf(0, start);
    const end = nul + 1 + idLength / 2;
    if (space === -1 || nul < space || end > content.length)
      throw refusal(directory || '.', 'is a malformed git tree');
    const name = content.toString('utf8', space + 1, nul);
    const path = childPath(directory, name);
    if (name.includes('\ufffd') && !isUtf8(content.subarray(space + 1, nul)))
      throw refusal(path, 'has a name that is not UTF-8');
    if (/^(|\.|\.\.|\.git)$|\//i.test(name)) throw refusal(path, 'has a name that git refuses to check out');
    if (names.has(name)) throw refusal(path, 'is in its directory twice');
    names.add(name);
    const mode = parseInt(content.toString('latin1', start, space), 8);
    items.push({ kind: kindOfMode(mode), name, path, id: content.toString('hex', nul + 1, end) });
    start = end;
  }
  return items;
}

export function contentWithin(object: GitObject, path: string, limit: number): Promise<Buffer> {
  if (object.size > limit) throw refusal(path, `is larger than ${formatBytes(limit)}`);
  return wholeFile(object);
}

/** A fault of what was committed, as opposed to trouble in reading it. */
export class UnusableTree extends PupistryError {}

export function refusal(path: string, reason: string): PupistryError {
  return new UnusableTree(`"${path.slice(0, 300)}" ${reason}.`, {
    advice: 'Rename or remove it, and commit.',
  });
}

export function kindOfMode(mode: number): TreeItem['kind'] {
  const type = mode & 0o170000;
  if (type === 0o100000) return mode & 0o100 ? 'executable' : 'file';
  return type === 0o040000 ? 'directory' : type === 0o120000 ? 'symlink' : 'submodule';
}
