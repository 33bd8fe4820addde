import { childPath, parentsOf } from '../../basics/parents-of.js';
import { MiB } from '../../basics/units.js';
import { LIMITS } from '../../format/limits.js';
import type { GitObject } from './object-reader.js';
import { type TreeItem, contentWithin, parseTree, refusal } from './tree-object.js';

export const LARGEST_TREE_OBJECT = 64 * MiB;

type ReadObjects = (items: readonly TreeItem[]) => AsyncIterable<GitObject>;

/** A tree object. One may be at many paths: `item` is the first. */
interface Directory {
  item: TreeItem;
  children: { item: TreeItem; directory?: Directory }[];
  count?: number;
}

/** Every item below `root` in git's order, a directory before its content, less the directories in `omit`. */
export async function listTree(
  root: TreeItem,
  omit: ReadonlySet<string>,
  read: ReadObjects,
): Promise<TreeItem[]> {
  const holdsOmitted = new Set([...omit].flatMap(parentsOf));
  const top = await readDirectories(root, { omit, holdsOmitted }, read);
  // A few objects can stand for billions of paths, so those are counted before any is made.
  countBelow(top, 0);
  const items: TreeItem[] = [];
  function visit({ children }: Directory, parent: string): void {
    for (const { item, directory } of children) {
      const path = childPath(parent, item.name);
      const length = items.push(path === item.path ? item : { ...item, path });
      if (directory === undefined) continue;
      visit(directory, path);
      // A checkout makes no directory for a tree that holds no file.
      if (items.length === length && !holdsOmitted.has(path)) items.pop();
    }
  }
  visit(top, '');
  return items;
}

/** Makes one request for each level, and reads each object once. */
async function readDirectories(
  root: TreeItem,
  { omit, holdsOmitted }: Record<'omit' | 'holdsOmitted', ReadonlySet<string>>,
  read: ReadObjects,
): Promise<Directory> {
  const top: Directory = { item: root, children: [] };
  const known = new Map<string, Directory>();
  const unread = [top];
  function directoryOf(item: TreeItem): Directory {
    const key = holdsOmitted.has(item.path) ? `/${item.path}` : item.id;
    const directory = known.get(key) ?? { item, children: [] };
    if (!known.has(key)) unread.push(directory);
    known.set(key, directory);
    return directory;
  }

  for (let count = 0, depth = 0; unread.length > 0; depth += 1) {
    const level = unread.splice(0);
    let position = 0;
    for await (const object of read(level.map(({ item }) => item))) {
      const directory = level[position++] ?? top;
      const { path, id } = directory.item;
      if (object.type !== 'tree') throw refusal(path, 'is a malformed git tree');
      directory.children = parseTree(await contentWithin(object, path, LARGEST_TREE_OBJECT), path, id.length)
        .filter((item) => !(omit.has(item.path) && (item.kind === 'directory' || item.kind === 'submodule')))
        .map((item) => (item.kind === 'directory' ? { item, directory: directoryOf(item) } : { item }));
      checkSize(path, depth, (count += directory.children.length));
    }
  }
  return top;
}

function countBelow(directory: Directory, depth: number): number {
  checkSize(directory.item.path, depth, 0);
  directory.count ??= directory.children.reduce(
    (total, child) => total + 1 + (child.directory ? countBelow(child.directory, depth + 1) : 0),
    0,
  );
  checkSize(directory.item.path, depth, directory.count);
  return directory.count;
}

export function checkSize(path: string, depth: number, count: number): void {
  if (depth > LIMITS.pathDepth) throw refusal(path, `is more than ${LIMITS.pathDepth} levels deep`);
  if (count > LIMITS.entriesPerPart)
    throw refusal(path || '.', `brings the count of files above ${LIMITS.entriesPerPart}`);
}
