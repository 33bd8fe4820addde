import { readdirSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { childPath, parentsOf } from '../../basics/parents-of.js';
import { FileTree, type Item } from '../../hiera/file-tree.js';
import { escapeGlob } from '../../hiera/pattern.js';

/** A directory on disk, in which no symlink is followed to the outside. */
export interface CheckedTree {
  directory: string;
  names: FileTree;
}

/** `absent` are directories that belong in it and were not unpacked. */
export function readTree(directory: string, absent: readonly string[] = []): CheckedTree {
  const items = new Map<string, Item>();
  for (const path of absent.flatMap((path) => [...parentsOf(path), path]))
    items.set(path, { type: 'directory', path });
  const prefixes = [''];
  for (const prefix of prefixes) {
    for (const entry of readdirSync(join(directory, prefix), { withFileTypes: true })) {
      const path = prefix + entry.name;
      if (entry.isDirectory()) prefixes.push(`${path}/`);
      items.set(
        path,
        entry.isSymbolicLink()
          ? { type: 'symlink', path, target: readlinkSync(join(directory, path)) }
          : { type: entry.isDirectory() ? 'directory' : 'file', path },
      );
    }
  }
  return { directory, names: new FileTree([...items.values()]) };
}

/** The files that match, by their paths from `root`. */
export function globIn({ names }: CheckedTree, root: string, pattern: string): string[] {
  const prefix = childPath(root, '');
  const found = names.glob(escapeGlob(prefix) + pattern);
  return found.filter((path) => path.startsWith(prefix)).map((path) => path.slice(prefix.length));
}
